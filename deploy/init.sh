#!/bin/sh
# The image's process 1. Node.js collects only its own children, so the processes under a killed worker would
# stay as zombies. A waiting shell collects them all, and every base image has one.

# In its own session, the command gets a terminal's Ctrl-C once, from here. A second would skip the drain.
exec 3<&0
setsid "$@" <&3 3<&- &
command=$!

for signal in HUP INT QUIT TERM USR1 USR2; do
  trap "signalled=yes; kill -$signal $command 2>/dev/null" "$signal"
done

# A signal cuts `wait` short.
signalled=yes
while [ -n "$signalled" ]; do
  signalled=
  wait "$command"
  status=$?
done
exit "$status"
