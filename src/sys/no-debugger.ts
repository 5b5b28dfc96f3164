/**
 * SIGUSR1 opens Node's debugger, through which any user can run code as dumptop's. Node 20 has no flag against that, and
 * the launcher's listener comes only once Node has started. But Linux lets no TCP socket bind a multicast address.
 */
export const NO_DEBUGGER = '--inspect-port=[ff00::]:0';
