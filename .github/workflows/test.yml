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
        include:
          # 3.2a, the oldest that we support.
          - { os: ubuntu-latest, tmux-from: "ubuntu:22.04" }
          - { os: ubuntu-latest }
          - { os: macos-latest }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Allow the tests of sleep and a full disk their user namespaces
        if: runner.os == 'Linux'
        run: sudo sysctl --ignore -w kernel.apparmor_restrict_unprivileged_userns=0
      - name: Take an old tmux from a container
        if: matrix.tmux-from
        env:
          IMAGE: ${{ matrix.tmux-from }}
        run: |
          # The runner's own package brings the libraries.
          sudo apt-get update && sudo apt-get install -y tmux
          docker run --name old "$IMAGE" sh -c 'apt-get update && apt-get install -y tmux'
          sudo docker cp old:/usr/bin/tmux /usr/bin/tmux
          tmux -V | grep -F 3.2
      - name: Install the newest tmux
        if: runner.os == 'macOS'
        run: brew update && brew install tmux
      - run: scripts/test
      - name: Name the tmux that was tested
        if: always()
        run: tmux -V | tee -a "$GITHUB_STEP_SUMMARY"
