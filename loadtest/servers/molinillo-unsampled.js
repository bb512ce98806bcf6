import { AlwaysOffSampler } from '@opentelemetry/sdk-trace-base';
import { start as startTraced } from './molinillo-traced.js';

export const start = (setup) => startTraced(setup, { sampler: new AlwaysOffSampler() });
