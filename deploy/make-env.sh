#!/bin/sh
# Write a random value for each secret of compose.yaml to .env. Those already there are kept.
set -eu
umask 077
cd "$(dirname "$0")"
touch .env
for name in $(grep -o '[$]{[A-Z_]*:?' compose.yaml | tr -cd 'A-Z_\n' | sort -u); do
    grep -q "^$name=" .env || printf '\n%s=%s\n' "$name" "$(od -An -N20 -tx1 /dev/urandom | tr -d ' \n')" >> .env
done
echo "The secrets are in $PWD/.env"
