import { start as startMolinillo } from './molinillo.js';

const passOn = (_, next) => next();

export const start = (setup) =>
  startMolinillo({ ...setup, plugins: [{ execute: passOn, subscribe: passOn }] });
