// For NODE_OPTIONS, beside no-ptrace.c: no process's memory can be opened, as under Yama.
const fs = require('node:fs');

const { openSync } = fs;

fs.openSync = (path, ...rest) => {
  if (!/^\/proc\/\d+\/mem$/.test(path)) return openSync(path, ...rest);
  throw Object.assign(new Error(`EACCES: permission denied, open '${path}'`), { code: 'EACCES' });
};
require('node:module').syncBuiltinESMExports();
