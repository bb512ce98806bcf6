import { Router } from 'express';
import { stats } from '../db.js';

export const routes = Router()
  .get('/api/me', (req, res) => res.json({ name: req.session.name ?? null }))
  .get('/api/stats', (_req, res) => res.json(stats));
