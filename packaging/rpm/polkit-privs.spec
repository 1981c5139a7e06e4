# `make dist` writes this file, with its version, beside the source archive. The archive holds the
# crates, so the build needs no network. With `--define "binaries DIR"`, as in `make rpm`, the
# programs in DIR are packaged and nothing is compiled.
%global debug_package %{nil}
%global _build_id_links none
# The rpm of RHEL 8 and SLE 15 can read this.
%global _binary_payload w6.gzdio
%global project polkit-default-privs
%global hooks %{_prefix}/lib/%{project}
%global units %{_prefix}/lib/systemd/system

Name:           polkit-privs
Version:        0
Release:        1
Summary:        Set, preview and explain polkit policy from plain-text profiles
License:        MIT OR Apache-2.0
Group:          Productivity/Security
Source0:        %{name}-%{version}.tar.gz
%if ! %{defined binaries}
BuildRequires:  cargo >= 1.89
BuildRequires:  gcc
%endif
BuildRequires:  gzip
BuildRequires:  make
Requires:       coreutils
Requires:       grep
Recommends:     polkit
# The first release was one package of that name, with an epoch that openSUSE's package lacks.
Conflicts:      %{project} >= 1:0

%description
Generates the rules that polkit obeys from a profile and the administrator's
local files, shows what a change would do before it is made, and explains
each decision.

Installing this package changes no policy. It can stand beside openSUSE's
polkit-default-privs, whose profiles it then uses.

%package compat
Summary:        The commands of openSUSE's polkit-default-privs
Group:          Productivity/Security
Requires:       %{name} = %{version}-%{release}
Requires(post): coreutils grep
Requires(posttrans): coreutils grep %{name}
Requires(postun): coreutils
# SUSE's base patterns require this name.
Provides:       %{project} = %{version}-%{release}
Conflicts:      %{project}
Obsoletes:      %{project} >= 1:0

%description compat
The commands set_polkit_default_privs and chkstat-polkit, for hosts that do
not have openSUSE's polkit-default-privs. Where this package replaces that
one, its profiles stay in use but get no more updates.

%prep
%setup -q

%build
%if ! %{defined binaries}
make
%endif

%install
make -s install %{?binaries:BINARIES=%{binaries}} DESTDIR=%{buildroot} PREFIX=%{_prefix}
strip %{buildroot}%{_bindir}/* %{buildroot}%{_prefix}/sbin/* %{buildroot}%{hooks}/*
install -m 755 -t %{buildroot}%{hooks} packaging/rpm/keep-profiles packaging/rpm/reapply
install -m 644 -t %{buildroot}%{units} packaging/rpm/polkit-privs-reapply.*
mkdir -p %{buildroot}%{units}/paths.target.wants
ln -s ../polkit-privs-reapply.path %{buildroot}%{units}/paths.target.wants/
# openSUSE's package has a page of the other name.
cp %{buildroot}%{_mandir}/man5/%{project}.5 %{buildroot}%{_mandir}/man5/%{name}.5
gzip -9n %{buildroot}%{_mandir}/man?/*
mkdir -p %{buildroot}/etc/%{project}/local.d %{buildroot}/etc/%{project}/tests.d
mkdir -p %{buildroot}/usr/etc/%{project}/profiles

%check
%{buildroot}%{_bindir}/polkit-privs --root "$(mktemp -d -p .)" apply

%pre -p <lua>
-- rpm also runs a file trigger when its own package arrives, and that must change no policy.
if tonumber(arg[2]) == 1 then
    posix.setenv("POLKIT_PRIVS_FIRST_INSTALLATION", "1")
end

%post -f packaging/hooks/after-install

%posttrans
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload && systemctl start polkit-privs-reapply.path || true
fi

%preun -f packaging/hooks/before-removal

%filetriggerin -P 1000 -- /usr/etc/%{project} /etc/%{project}. %{_datadir}/polkit-1/actions
# Packages with these files run openSUSE's script. The low priority puts this after their scripts.
while read -r _; do :; done
[ -n "${POLKIT_PRIVS_FIRST_INSTALLATION-}" ] || %{hooks}/reapply || true

%triggerun -- %{project}
[ "$2" != 0 ] || %{hooks}/keep-profiles save

%triggerpostun -- %{project}
%{hooks}/keep-profiles restore

%post compat
# YaST edits the variables that fillup has added. fillup does not know every way to assign one, so
# a file that mentions either is left alone: an empty value after it would switch the profile.
sysconfig=/etc/sysconfig/security
if command -v fillup >/dev/null && ! grep -qs POLKIT_ "$sysconfig"; then
    [ -e "$sysconfig" ] || install -D -m 644 /dev/null "$sysconfig"
    fillup -q "$sysconfig" /usr/share/fillup-templates/sysconfig.security-polkit_default_privs || true
fi

%posttrans compat -f packaging/hooks/link-sbin
# A SUSE host expects a profile in force, which the package that this one stands for would see to.
if [ ! -e /etc/polkit-1/rules.d/90-default-privs.rules ] &&
    grep -qsE '^ID(_LIKE)?=.*suse' /etc/os-release /usr/lib/os-release; then
    /usr/sbin/set_polkit_default_privs ||
        echo "polkit-privs-compat: no profile is in force; fix the error above, and run set_polkit_default_privs." >&2
fi

%postun compat -f packaging/hooks/link-sbin

%triggerun compat -p <lua> -- %{project} >= 1:0
-- The first release takes this upgrade for its removal, and would remove the rules in force,
-- disable the units and switch back to polkitd. Its script acts on DPKG_ROOT if that is set, so
-- it gets a directory with none of those.
posix.setenv("DPKG_ROOT", "%{_datadir}/%{project}")

%triggerpostun compat -p <lua> -- %{project} >= 1:0
posix.unsetenv("DPKG_ROOT")

%files
%license LICENSE-APACHE LICENSE-MIT
%doc %{_datadir}/doc/%{project}
%{_bindir}/polkit-privs
%{hooks}
%{units}/polkit*
%dir %{units}/paths.target.wants
%{units}/paths.target.wants/*
%{_prefix}/lib/systemd/system-preset/*
%{_datadir}/%{project}
%{_datadir}/bash-completion/completions/polkit-privs
%{_datadir}/zsh/site-functions/_polkit-privs
%{_datadir}/fish/vendor_completions.d/polkit-privs.fish
%{_mandir}/man?/polkit-privs*
%{_mandir}/man8/polkit-authorityd.8*
%dir /etc/%{project}
%dir /etc/%{project}/local.d
%dir /etc/%{project}/tests.d
# openSUSE's package owns this too, and rpm would delete it along with that package. A ghost that
# is also a config file is one that rpm never creates, changes or removes.
%ghost %config(noreplace) %verify(not mode user group) %attr(0644,root,root) /etc/polkit-1/rules.d/90-default-privs.rules

%files compat
%{_prefix}/sbin/chkstat-polkit
%{_prefix}/sbin/set_polkit_default_privs
%{_datadir}/fillup-templates/*
%{_datadir}/bash-completion/completions/{chkstat-polkit,set_polkit_default_privs}
%{_datadir}/zsh/site-functions/_{chkstat-polkit,set_polkit_default_privs}
%{_datadir}/fish/vendor_completions.d/{chkstat-polkit,set_polkit_default_privs}.fish
%{_mandir}/man5/%{project}.5*
%{_mandir}/man8/{chkstat-polkit,set_polkit_default_privs}.8*
# This directory marks the layout even when empty, so it must neither appear nor go.
%ghost %dir /usr/etc/%{project}/profiles
%ghost %dir /usr/etc/%{project}

%changelog
