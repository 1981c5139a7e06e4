# What scripts/test, scripts/bench and .ci/run share. They source it from the top of the checkout.
# shellcheck shell=bash

sudo=()
((EUID == 0)) || sudo=(sudo)

# Installs those of the named Debian packages that are missing, and neither starts nor enables their
# daemons: the tests run their own, in private namespaces.
install_packages() {
    local package missing=() stubs helper status=0
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    "${sudo[@]}" apt-get update -q
    # Debian's maintainer scripts start and enable services only through these four programs.
    stubs=$(mktemp -d)
    for helper in deb-systemd-helper deb-systemd-invoke invoke-rc.d update-rc.d; do
        ln -s /bin/true "$stubs/$helper"
    done
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qy --no-install-recommends \
        -o "DPkg::Path=$stubs:/usr/sbin:/usr/bin:/sbin:/bin" "${missing[@]}" || status=$?
    rm -r "$stubs"
    return "$status"
}

# Installs polkit and what it takes to run it on a private bus, and builds the Debian tree.
prepare_polkit() {
    install_packages build-essential dbus-daemon mount pkexec polkitd util-linux "$@"
    if [[ ! -d target/debian-tree-debs ]]; then
        "${sudo[@]}" apt-get update -q
    fi
    scripts/debian-tree target/debian-tree
}

# Runs `cargo test` or `cargo bench`, building as the caller and running the result as root.
cargo_as_root() {
    local runner=()
    ((EUID == 0)) ||
        runner=(--config "target.'cfg(all())'.runner=['sudo', '-E', 'env', 'PATH=$PATH']")
    cargo "${runner[@]}" "$@"
}
