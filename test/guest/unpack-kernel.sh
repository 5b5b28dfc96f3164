#!/usr/bin/env bash
# unpack-kernel.sh RELEASE FOLDER PACKAGE...: unpacks a Debian kernel with its headers. Installing them would change the host.
set -euo pipefail
release=$1 folder=$2
shift 2

exec 9>"$folder.lock"
flock 9
[ -e "$folder/complete" ] && exit
rm -rf "$folder"
mkdir -p "$folder/debs"
cd "$folder/debs"

apt-get download -qq -o Acquire::Retries=3 "$@"
for deb in *.deb; do dpkg -x "$deb" "$folder"; done
cd "$folder"
rm -r debs

sed -i "s|/usr/src/|$folder/usr/src/|g" "usr/src/linux-headers-$release/Makefile"
touch complete
