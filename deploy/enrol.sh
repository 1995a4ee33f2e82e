#!/bin/sh
# Makes a server's folder and enrols sites with it, on one machine. What is already there is kept.
# Usage: enrol.sh ROOT DATA HOST PORT SITE...
set -eu
root=$1 data=$2 host=$3 port=$4
shift 4

[ -f "$root/server/server.toml" ] || fedapnea server init "$root/server" --host "$host" --port "$port"
for site in "$@"; do
  [ -f "$root/$site/site.toml" ] && continue
  fedapnea site init "$root/$site" --name "$site" --invitation "$root/server/invitation.json" --data "$data/$site"
  fedapnea server add-site "$root/server" "$root/$site/request.json"
done
