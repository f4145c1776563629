#!/bin/sh
# stage.sh FOLDER: copies the built package, with the packages that it needs at run time, into FOLDER.
# Run it from the checkout's root, after `npm run setup`. It needs no network.
set -eu
folder=${1:?usage: deploy/stage.sh FOLDER}
packages=$(npm ls --omit=dev --all --parseable)
mkdir -p "$folder"
printf '%s\n' "$packages" | tail -n +2 | while read -r path; do printf '%s\n' "${path#"$(pwd -P)"/}"; done |
  tar -c --exclude=dist/types package.json dist proto -T - | tar -x --no-same-owner -C "$folder"
