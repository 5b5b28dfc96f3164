import { ROOT } from './dumptop.ts';

/**
 * Shell, after test/safety/driver.sh: from here on `dumptop` is an ordinary user's, and `"${as[@]}"` starts a command as
 * that user. The checkout, and Node, may be where no other user can read them, so they are copied.
 */
export const asUser = (uid: number) => `
  (here=$PWD; cd ${ROOT}; cp -rL --parents dist package.json node_modules/{koffi,@koromix} "$here")
  ln ${process.execPath} node 2> /dev/null || cp ${process.execPath} node
  chmod 755 .; chown ${uid} "$DUMPTOP_DIR"
  as=(setpriv --reuid ${uid} --regid ${uid} --clear-groups)
  dumptop_argv=("\${as[@]}" ./node dist/dumptop.js)
  dumptop() { "\${dumptop_argv[@]}" "$@"; }`;
