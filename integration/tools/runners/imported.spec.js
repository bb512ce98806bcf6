import * as modules from '../modules.js';
import suite from './suite.cjs';

suite({ test, expect }, modules);
