import { start as startMolinillo } from './molinillo.js';

const copyResult = async (_, next) => ({ ...(await next()) });

export const start = (setup) => startMolinillo({ ...setup, plugins: [{ execute: copyResult }] });
