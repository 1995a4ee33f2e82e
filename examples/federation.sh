#!/usr/bin/env bash
# A server and three sites on this machine, over real TLS, with simulated patients.
# Usage: examples/federation.sh DIR [flags of `fedapnea server train`]. PORT chooses the port.
set -euo pipefail
out=${1:?Name a new folder.}
shift
export OMP_NUM_THREADS=1 # The sites share this machine's cores.
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

fedapnea server init "$out/server" --host 127.0.0.1 --port "${PORT:-9443}"
fedapnea server start "$out/server" 2>"$out/server.log" &
server=$!

seed=0
for site in north:pneumatic-mat south:piezo-film east:load-cells; do
  name=${site%:*}
  fedapnea synth "$out/data/$name" --subjects 14 --minutes 20 --bed "${site#*:}" --seed $((seed += 1))
  fedapnea site init "$out/$name" --name "$name" --invitation "$out/server/invitation.json" --data "$out/data/$name"
  fedapnea server add-site "$out/server" "$out/$name/request.json"
  fedapnea site start "$out/$name" 2>"$out/$name.log" &
done

kill -0 "$server" 2>/dev/null || { cat "$out/server.log" >&2; exit 1; }
fedapnea site check "$out/north"
fedapnea server train "$out/server" --out "$out/run" --min-sites 3 --wait 120 --rounds 30 "$@"
echo
fedapnea server status "$out/server"
