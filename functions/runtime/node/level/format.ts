// Reads LevelDB's files, as its doc/log_format.md and doc/table_format.md lay them out. LevelDB itself cannot
// be asked whether they are sound: opening rewrites them, and classic-level skips or ignores bad checksums.

/** The bytes are not what LevelDB wrote. */
export class Malformed extends Error {}

class ByteReader {
  #rest: Buffer;

  constructor(bytes: Buffer) {
    this.#rest = bytes;
  }

  get isDone(): boolean {
    return this.#rest.length === 0;
  }

  take(length: number): Buffer {
    if (length > this.#rest.length) throw new Malformed();
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  /** A little-endian number of up to 6 bytes. */
  fixed(length: number): number {
    return this.take(length).readUIntLE(0, length);
  }

  varint(): number {
    let value = 0;
    for (let weight = 1; ; weight *= 128) {
      const byte = this.fixed(1);
      value += (byte & 127) * weight;
      if (byte < 128) return value;
    }
  }

  /** Bytes that follow their length. */
  counted(): Buffer {
    return this.take(this.varint());
  }
}

const CRC32C_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  return crc;
});

/** CRC-32C, masked as LevelDB stores it. */
function checksum(bytes: Buffer): number {
  let crc = -1;
  for (let index = 0; index < bytes.length; index++)
    crc = (CRC32C_TABLE[(crc ^ (bytes[index] as number)) & 255] as number) ^ (crc >>> 8);
  return (((~crc >>> 15) | (~crc << 17)) + 0xa282ead8) >>> 0;
}

const LOG_BLOCK_BYTES = 32_768;
const HEADER_BYTES = 7;
const FRAGMENT = { whole: 1, first: 2, middle: 3, last: 4 };

export interface LogContent {
  records: Buffer[];
  /** The last record has its full length but other bytes: damage, or a write that a power cut interrupted. */
  endsGarbled: boolean;
}

/** Reads a log or a manifest. A last record that was never finished is left out. */
export function readLog(file: Buffer): LogContent {
  const records: Buffer[] = [];
  let parts: Buffer[] = [];
  for (let offset = 0; offset < file.length; ) {
    const leftInBlock = LOG_BLOCK_BYTES - (offset % LOG_BLOCK_BYTES);
    if (leftInBlock < HEADER_BYTES) {
      offset += leftInBlock;
      continue;
    }
    const fragment = fragmentAt(file, offset);
    if (!fragment) return { records, endsGarbled: isGarbledEnd(file.subarray(offset)) };
    const { type, data } = fragment;
    if (data.length > leftInBlock - HEADER_BYTES || startsRecord(type) !== (parts.length === 0))
      throw new Malformed();
    parts.push(data);
    if (endsRecord(type)) {
      records.push(Buffer.concat(parts));
      parts = [];
    }
    offset += HEADER_BYTES + data.length;
  }
  return { records, endsGarbled: false };
}

function startsRecord(type: number | undefined): boolean {
  return type === FRAGMENT.whole || type === FRAGMENT.first;
}

function endsRecord(type: number): boolean {
  return type === FRAGMENT.whole || type === FRAGMENT.last;
}

function fragmentAt(file: Buffer, offset: number): { type: number; data: Buffer } | undefined {
  const start = offset + HEADER_BYTES;
  if (start > file.length) return undefined;
  const end = start + file.readUInt16LE(offset + 4);
  if (end > file.length || checksum(file.subarray(start - 1, end)) !== file.readUInt32LE(offset))
    return undefined;
  return { type: file.readUInt8(start - 1), data: file.subarray(start, end) };
}

/** Judges what follows the last sound fragment. No crash leaves a later record there. */
function isGarbledEnd(rest: Buffer): boolean {
  for (let offset = 1; offset < rest.length; offset++) {
    if (startsRecord(rest[offset + HEADER_BYTES - 1]) && fragmentAt(rest, offset)) throw new Malformed();
  }
  if (rest.length < HEADER_BYTES || rest.every((byte) => byte === 0)) return false;
  const hasWrongLength = checksum(rest.subarray(HEADER_BYTES - 1)) === rest.readUInt32LE(0);
  return hasWrongLength || HEADER_BYTES + rest.readUInt16LE(4) <= rest.length;
}

/**
 * A log of every record of `file` whose checksums hold, wherever it lies. LevelDB gives up on a block at its first
 * bad record, and so would drop the writes that version 0.1.0 appended after a full disk had torn one.
 */
export function mendLog(file: Buffer): Buffer {
  const records: Buffer[] = [];
  let parts: Buffer[] | undefined;
  for (let offset = 0; offset < file.length; ) {
    const type = file[offset + HEADER_BYTES - 1] ?? 0;
    const fragment = type >= FRAGMENT.whole && type <= FRAGMENT.last && fragmentAt(file, offset);
    if (!fragment) {
      parts = undefined;
      offset++;
      continue;
    }
    if (startsRecord(type)) parts = [];
    parts?.push(fragment.data);
    if (parts && endsRecord(type)) {
      records.push(Buffer.concat(parts));
      parts = undefined;
    }
    offset += HEADER_BYTES + fragment.data.length;
  }
  return writeLog(records);
}

function writeLog(records: Buffer[]): Buffer {
  const chunks: Buffer[] = [];
  let leftInBlock = LOG_BLOCK_BYTES;
  for (const record of records) {
    for (let at = 0; at < record.length; ) {
      if (leftInBlock <= HEADER_BYTES) {
        chunks.push(Buffer.alloc(leftInBlock));
        leftInBlock = LOG_BLOCK_BYTES;
      }
      const data = record.subarray(at, at + leftInBlock - HEADER_BYTES);
      const [ifEnd, ifMore] = at === 0 ? [FRAGMENT.whole, FRAGMENT.first] : [FRAGMENT.last, FRAGMENT.middle];
      at += data.length;
      const fragment = Buffer.concat([Buffer.alloc(HEADER_BYTES), data]);
      fragment.writeUInt16LE(data.length, 4);
      fragment.writeUInt8(at === record.length ? ifEnd : ifMore, HEADER_BYTES - 1);
      fragment.writeUInt32LE(checksum(fragment.subarray(HEADER_BYTES - 1)));
      chunks.push(fragment);
      leftInBlock -= fragment.length;
    }
  }
  return Buffer.concat(chunks);
}

export interface Pair {
  key: Buffer;
  value: Buffer;
}

/** One record of a log. Each of its operations takes one sequence number. */
export function readBatch(record: Buffer): { sequence: number; count: number; firstPut: Pair | undefined } {
  const reader = new ByteReader(record);
  const sequence = Number(reader.take(8).readBigUInt64LE());
  const count = reader.fixed(4);
  const isPut = count > 0 && reader.fixed(1) === 1;
  return {
    sequence,
    count,
    firstPut: isPut ? { key: reader.counted(), value: reader.counted() } : undefined,
  };
}

export interface Manifest {
  /** Logs with lower numbers are already in the tables. */
  firstLog: number;
  /** Sizes by file number. */
  tables: Map<number, number>;
}

export function readManifest(file: Buffer): Manifest {
  const { records, endsGarbled } = readLog(file);
  const tables = new Map<number, number>();
  let firstLog: number | undefined;
  for (const record of records) {
    for (const edit = new ByteReader(record); !edit.isDone; ) {
      const tag = edit.varint();
      // The tags of db/version_edit.cc. All but the comparator's name start with a number.
      const number = tag === 1 ? edit.counted().length : edit.varint();
      if (tag === 2) firstLog = number;
      else if (tag === 5) edit.counted();
      else if (tag === 6) tables.delete(edit.varint());
      else if (tag === 7) {
        tables.set(edit.varint(), edit.varint());
        edit.counted();
        edit.counted();
      }
    }
  }
  if (endsGarbled || firstLog === undefined) throw new Malformed();
  return { firstLog, tables };
}

const FOOTER_BYTES = 48;
const TABLE_MAGIC = Buffer.from("57fb808b247547db", "hex");

/** Checks every block of a table, and returns the newest entry of its lowest key. */
export function checkTable(file: Buffer): Pair {
  if (file.length < FOOTER_BYTES || !file.subarray(-8).equals(TABLE_MAGIC)) throw new Malformed();
  const footer = new ByteReader(file.subarray(-FOOTER_BYTES));
  const listedBlocks = (): Buffer[] =>
    Array.from(blockEntries(blockAt(file, footer)), ({ value }) => blockAt(file, new ByteReader(value)));
  // First the filters: a wrong bit in one hides a key from `get`.
  listedBlocks();
  const [firstBlock] = listedBlocks();
  const [first] = firstBlock ? blockEntries(firstBlock) : [];
  if (!first) throw new Malformed();
  return { key: first.key.subarray(0, -8), value: first.value };
}

/** With the byte at its end that says how it is compressed. */
function blockAt(file: Buffer, handle: ByteReader): Buffer {
  const reader = new ByteReader(file.subarray(handle.varint()));
  const block = reader.take(handle.varint() + 1);
  if (checksum(block) !== reader.fixed(4)) throw new Malformed();
  return block;
}

/** A key lacks the start that it shares with the one before it, so only the first is whole. */
function* blockEntries(block: Buffer): Generator<Pair> {
  const content = block.at(-1) === 0 ? block.subarray(0, -1) : unsnappy(block.subarray(0, -1));
  const restartPoints = content.readUInt32LE(content.length - 4);
  for (const reader = new ByteReader(content.subarray(0, -4 * (restartPoints + 1))); !reader.isDone; ) {
    const [, keyLength, valueLength] = [reader.varint(), reader.varint(), reader.varint()];
    yield { key: reader.take(keyLength), value: reader.take(valueLength) };
  }
}

/** Only for bytes whose checksum holds. */
function unsnappy(compressed: Buffer): Buffer {
  const reader = new ByteReader(compressed);
  const plain = Buffer.alloc(reader.varint());
  for (let at = 0; !reader.isDone; ) {
    const tag = reader.fixed(1);
    const [kind, size] = [tag & 3, tag >> 2];
    if (kind === 0) {
      at += reader.take((size < 60 ? size : reader.fixed(size - 59)) + 1).copy(plain, at);
      continue;
    }
    const distance = kind === 1 ? (size >> 3) * 256 + reader.fixed(1) : reader.fixed(kind === 2 ? 2 : 4);
    const end = at + (kind === 1 ? (size & 7) + 4 : size + 1);
    for (; at < end; at++) plain[at] = plain[at - distance] as number;
  }
  return plain;
}
