import { startTestService } from "../../support/service.ts";
import { declareBlackBoxSuite } from "./suite.ts";

declareBlackBoxSuite(startTestService, { privateCa: true });
