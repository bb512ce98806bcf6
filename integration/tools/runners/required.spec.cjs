require('./suite.cjs')({ test, expect }, require('../modules.cjs'));
