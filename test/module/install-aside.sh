#!/usr/bin/env bash
# install-aside.sh FOLDER KERNEL_RELEASE HEADERS COMMAND…
# Runs COMMAND as if that kernel's headers were installed. Its changes to the system go to FOLDER/changes instead.
set -euo pipefail
[ -n "${ASIDE:-}" ] || ASIDE=1 exec unshare --mount "$0" "$@"
folder=$1 release=$2 headers=$3

for top in etc usr var; do
  mkdir -p "$folder"/{changes,work}/$top
  mount -t overlay -o "lowerdir=/$top,upperdir=$folder/changes/$top,workdir=$folder/work/$top" aside /$top
done
mkdir -p "/lib/modules/$release"
ln -s "$headers" "/lib/modules/$release/build"
touch "/lib/modules/$release"/modules.{order,builtin,builtin.modinfo,dep}
# BTF would need pahole, which the real headers package brings with it.
MAKEFLAGS='-j2 CONFIG_DEBUG_INFO_BTF_MODULES=' "${@:4}"
