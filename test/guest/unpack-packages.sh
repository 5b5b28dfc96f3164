#!/usr/bin/env bash
# unpack-packages.sh FOLDER PACKAGE...: unpacks Debian packages with all that they depend on, and runs none of their scripts.
set -euo pipefail
cd "$1"
shift

mkdir -p debs/partial
apt-get install -qq -y --download-only --no-install-recommends \
  -o Dir::Cache::archives="$PWD/debs" -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" "$@"
for deb in debs/*.deb; do dpkg-deb -x "$deb" .; done
rm -r debs
# What update-alternatives would have done.
ln -sf mawk usr/bin/awk
for library in usr/lib/*/{blas,lapack}/*.so.3; do
  [ ! -e "$library" ] || ln -sr "$library" "${library%/*/*}"
done
mkdir -p usr/local/bin
chmod 755 .
