import { start as startMolinillo } from './molinillo.js';

export const start = (setup) => startMolinillo({ ...setup, engine: 'node' });
