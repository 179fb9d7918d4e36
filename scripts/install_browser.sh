#!/usr/bin/env bash
# Installs Debian's Chromium, in which the tests open reports. Without a browser they are skipped.
set -euo pipefail
if command -v chromium >/dev/null; then exit 0; fi
as_root=()
if [ "$(id -u)" != 0 ]; then as_root=(sudo); fi
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core
