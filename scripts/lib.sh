# shellcheck shell=bash
# Shared by the scripts in this folder: installing what they need.

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_update_once() {
    [ -n "${apt_is_updated:-}" ] || as_root apt-get update -qq
    apt_is_updated=1
}

# need COMMAND:DEBIAN_PACKAGE:HOMEBREW_FORMULA...   An empty package means not needed on that platform.
need() {
    local wanted command debian homebrew package missing=()
    for wanted in "$@"; do
        IFS=: read -r command debian homebrew <<<"$wanted"
        if [ "$(uname)" = Darwin ]; then package=$homebrew; else package=$debian; fi
        if [ -n "$package" ] && ! PATH=$PATH:/usr/sbin:/sbin command -v "$command" >/dev/null; then
            missing+=("$package")
        fi
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]}" >&2
    if [ "$(uname)" = Darwin ]; then
        brew install "${missing[@]}"
    elif command -v apt-get >/dev/null; then
        apt_update_once
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >&2
    else
        echo "Install these with your package manager, then try again: ${missing[*]}" >&2
        return 2
    fi
}

# The toolkit's commands, one per line.
commands() {
    local source
    for source in src/bin/*.rs; do basename "$source" .rs; done
}

# run_the_demo HOME PREFIX   As a new user would, with nothing of this shell's.
run_the_demo() (
    cd "$1" || exit
    as_a_user=(env -i HOME="$1" PATH=/usr/bin:/bin:/opt/homebrew/bin:/usr/local/bin "$2/bin/watchchain")
    "${as_a_user[@]}" demo || exit
    status=0
    "${as_a_user[@]}" start nobody || status=$?
    [ "$status" = 2 ]
)

target=${CARGO_TARGET_DIR:-$PWD/target}
export target
