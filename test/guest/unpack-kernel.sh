#!/usr/bin/env bash
# unpack-kernel.sh RELEASE FOLDER: unpacks a Debian kernel with its headers. Installing them would change the host.
set -euo pipefail
release=$1 folder=$2

exec 9>"$folder.lock"
flock 9
[ -e "$folder/complete" ] && exit
rm -rf "$folder"
mkdir -p "$folder/debs"
cd "$folder/debs"

parts=$(apt-cache depends "linux-headers-$release" | awk '$2 ~ /^linux-(kbuild-|headers-.*-common$)/ { print $2 }')
# shellcheck disable=SC2086
apt-get download -qq "linux-image-$release" "linux-headers-$release" $parts
for deb in *.deb; do dpkg -x "$deb" "$folder"; done
cd "$folder"
rm -r debs

sed -i "s|/usr/src/|$folder/usr/src/|g" "usr/src/linux-headers-$release/Makefile"
touch complete
