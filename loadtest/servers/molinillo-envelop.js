import { envelop } from '../../dist/lib/envelop/index.js';
import { start as startMolinillo } from './molinillo.js';

export const start = (setup) => startMolinillo({ ...setup, plugins: [envelop([])] });
