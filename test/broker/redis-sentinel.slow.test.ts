import test from 'ava';
import { startSentinels } from '../support/redis-sentinel.js';
import { hasRedis } from '../support/redis.js';
import { testConformance } from './conformance.js';
import { redisSubject } from './redis-subject.js';

const sentinels = hasRedis ? await startSentinels({ downAfter: 60_000 }) : undefined;
test.after.always(() => sentinels?.stop());

testConformance(redisSubject('Sentinel', () => sentinels!.client()));
