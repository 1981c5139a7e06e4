# Runs apt for another Debian release, without touching this machine's package lists.
# scripts/debian-root and scripts/debian-tree source it.
# shellcheck shell=bash

# Prints the address of the Debian archive that this machine's apt uses for its own release.
debian_mirror() {
    local codename mirror
    codename=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
    # shellcheck disable=SC2016 # apt expands the fields.
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $codename" |
        sed -n 1p)
    [[ -n $mirror ]] || {
        echo "apt has no source for Debian ${codename:-(this is not Debian)}; add one" >&2
        return 1
    }
    echo "$mirror"
}

# Runs `apt-get $3...` for the release $1, with its sources, lists and cache below the directory $2.
# This machine's proxy settings and archive keys apply; its hooks do not.
apt_for() {
    local release=$1 directory=$2 mirror
    mirror=$(debian_mirror) || return
    mkdir -p "$directory"/{etc/apt/{sources.list.d,preferences.d},var/lib/dpkg} \
        "$directory"/var/{lib/apt/lists,cache/apt/archives}/partial
    touch "$directory/var/lib/dpkg/status"
    echo "deb $mirror $release main" >"$directory/etc/apt/sources.list"
    cat >"$directory/etc/apt/from-outside.conf" <<CONFIG
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear Acquire::IndexTargets::deb::DEP-11;
Dir "$directory";
Dir::State::status "$directory/var/lib/dpkg/status";
Dir::Etc::netrc "/etc/apt/auth.conf";
Dir::Etc::netrcparts "/etc/apt/auth.conf.d";
Dir::Etc::trusted "/usr/share/keyrings/debian-archive-keyring.gpg";
Dir::Etc::trustedparts "/etc/apt/trusted.gpg.d";
Acquire::Languages "none";
APT::Sandbox::User "$(id -un)";
APT::Update::Error-Mode "any";
CONFIG
    apt-get -qq -c "$directory/etc/apt/from-outside.conf" "${@:3}"
}
