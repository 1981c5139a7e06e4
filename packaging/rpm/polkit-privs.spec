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
# polkit's own files, and the profiles from which openSUSE's package generates rules.
%global watched /etc/polkit-1/ /usr/share/polkit-1/ /usr/local/share/polkit-1/ /var/lib/polkit-1/ /usr/etc/%{project}/ /etc/%{project}.
# rpm 4.18 heeds only the first path of a trigger on removal, so each path has its own.
%global after_removal [ ! -x %{_bindir}/polkit-privs ] || %{_bindir}/polkit-privs hook report-if-changed || true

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
install -m 755 -t %{buildroot}%{hooks} packaging/rpm/keep-profiles
# openSUSE's package has a page of the other name.
cp %{buildroot}%{_mandir}/man5/%{project}.5 %{buildroot}%{_mandir}/man5/%{name}.5
gzip -9n %{buildroot}%{_mandir}/man?/*
mkdir -p %{buildroot}/etc/%{project}/local.d %{buildroot}/etc/%{project}/tests.d
mkdir -p %{buildroot}/usr/etc/%{project}/profiles

%check
%{buildroot}%{_bindir}/polkit-privs --root "$(mktemp -d -p .)" apply

%post -f packaging/hooks/after-install

%preun -f packaging/hooks/before-removal

%transfiletriggerin -- %{watched}
while read -r _; do :; done
%{_bindir}/polkit-privs hook report || true

%transfiletriggerpostun -- /etc/polkit-1/
%{after_removal}

%transfiletriggerpostun -- /usr/share/polkit-1/
%{after_removal}

%transfiletriggerpostun -- /usr/local/share/polkit-1/
%{after_removal}

%transfiletriggerpostun -- /var/lib/polkit-1/
%{after_removal}

%triggerprein -- %{project}
# Their package runs its script as it arrives. rpm also gets here before our own files arrive.
if %{_bindir}/polkit-privs hook --help >/dev/null 2>&1; then
    %{_bindir}/polkit-privs hook before-opensuse || true
fi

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
