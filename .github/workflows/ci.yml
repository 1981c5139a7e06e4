name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: rust:1-bookworm
      # The tests make namespaces and mount overlays, whose upper layer cannot be on an overlay.
      options: --privileged --tmpfs /tmp:exec,suid,dev
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # Debian 12's Node.js is too old for scripts/lint-js.
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: git config --global --add safe.directory "$PWD"
      - run: rustup component add clippy rustfmt
      - run: .ci/run
