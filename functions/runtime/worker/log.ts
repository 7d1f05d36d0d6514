import { formatLogLine, type Log } from "../../../shared/util/log.ts";

export const logToConsole: Log = (entry) => console.log(formatLogLine(entry));
