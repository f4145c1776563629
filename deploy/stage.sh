#!/bin/sh
# stage.sh FOLDER: copies the built package, with the packages that it needs at run time, into FOLDER.
# Run it from the checkout's root, after `npm run setup`. It needs no network.
set -eu
folder=${1:?usage: deploy/stage.sh FOLDER}
packages=$(npm ls --omit=dev --all --parseable)
mkdir -p "$folder"
cp -R package.json dist proto "$folder"
# The first line is the checkout itself.
printf '%s\n' "$packages" | tail -n +2 | while read -r path; do
  copy=$folder/${path#"$(pwd -P)"/}
  mkdir -p "$copy"
  cp -RP "$path/." "$copy"
done
