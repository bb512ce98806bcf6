import test from 'ava';
import { hasRedis, startRedis } from '../support/redis.js';
import { testConformance } from './conformance.js';
import { redisSubject } from './redis-subject.js';

const redis = hasRedis ? await startRedis() : undefined;
test.after.always(() => redis?.stop());

testConformance(redisSubject('Redis', () => redis!.url));
