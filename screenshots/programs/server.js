// A service with a leak.
const sessions = [];
setInterval(() => sessions.push(Buffer.alloc(2 ** 20, sessions.length)), 120);
