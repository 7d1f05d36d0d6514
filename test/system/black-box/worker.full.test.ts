import { startWorker } from "../../support/worker.ts";
import { declareBlackBoxSuite } from "./suite.ts";

declareBlackBoxSuite(() => startWorker({ instances: 2 }), { privateCa: false });
