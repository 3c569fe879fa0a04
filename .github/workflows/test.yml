name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        # Each brings its own tmux: 22.04 has 3.2a, the oldest that we support, and Homebrew has the newest.
        os: [ubuntu-22.04, ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Allow the tests of sleep and a full disk their user namespaces
        if: runner.os == 'Linux'
        run: sudo sysctl --ignore -w kernel.apparmor_restrict_unprivileged_userns=0
      - name: Install the newest tmux
        if: runner.os == 'macOS'
        run: brew update && brew install tmux
      - run: scripts/test
      - name: Name the tmux that was tested
        if: always()
        run: tmux -V | tee -a "$GITHUB_STEP_SUMMARY"
