# The first lines of dist/dumptop.js, which /bin/sh runs and Node reads as comments. Each line must be a whole command.
# shellcheck shell=sh

# Node resets every ignored signal when it starts, so note them first. It costs no fork.
unset DUMPTOP_KEY DUMPTOP_MASK DUMPTOP_VARIABLES
{ while IFS=': 	' read -r DUMPTOP_KEY DUMPTOP_MASK && [ "$DUMPTOP_KEY" != SigIgn ]; do :; done </proc/self/status; } 2>/dev/null
# bash and BusyBox ignore SIGQUIT for themselves. Only their children show whether it was ignored before.
case $DUMPTOP_MASK in *[4-7c-f]) DUMPTOP_MASK=$(command -p sed -n 's/^SigIgn:.//p' /proc/self/status 2>/dev/null) ;; esac

# dash drops the variables whose names it can't hold, such as bash's exported functions. A command of the user's needs them.
case "$1 $*" in *-pipe*) ;; 'dump '* | 'restore '*) false ;; esac && DUMPTOP_VARIABLES=$({ command -p grep -azv '^[A-Za-z_][A-Za-z0-9_]*=' /proc/$$/environ | command -p tr '\0' '\1'; } 2>/dev/null)
# The kernel takes no variable of more than 128 KiB.
[ "${#DUMPTOP_VARIABLES}" -lt 100000 ] || DUMPTOP_VARIABLES=

# The flag is NO_DEBUGGER of src/sys/no-debugger.ts.
DUMPTOP_IGNORED_SIGNALS=$DUMPTOP_MASK DUMPTOP_VARIABLES=$DUMPTOP_VARIABLES exec node '--inspect-port=[ff00::]:0' "$0" "$@"
