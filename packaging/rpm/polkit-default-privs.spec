# `make rpm` builds this, from programs that make has built.
%global debug_package %{nil}
%global _build_id_links none
%global _binary_payload w6.gzdio
%global hooks %{_sourcedir}/packaging/hooks

Name:           polkit-default-privs
# openSUSE's package has the same name and versions such as 1550+DATE.
Epoch:          1
Version:        %{package_version}
Release:        %{package_revision}
Summary:        Set, preview and explain polkit policy from plain-text profiles
License:        MIT OR Apache-2.0
Group:          Productivity/Security
Recommends:     polkit
Requires(post): coreutils grep
Requires(posttrans): coreutils
Requires(preun): coreutils
Requires(postun): coreutils

%description
Generates the rules that polkit obeys from a profile and the administrator's
local files, shows what a change would do before it is made, and explains
each decision.

Installing this package changes no policy. Where it replaces openSUSE's
package of the same name, that package's profiles stay and remain in use.

%install
make -s -C %{_sourcedir} install BINARIES=%{binaries} DESTDIR=%{buildroot} PREFIX=/usr
strip %{buildroot}/usr/bin/* %{buildroot}/usr/sbin/* %{buildroot}/usr/lib/%{name}/*
install -D -m 644 -t %{buildroot}/usr/share/licenses/%{name} %{_sourcedir}/LICENSE-*
mkdir -p %{buildroot}/etc/%{name}/local.d %{buildroot}/etc/%{name}/tests.d
mkdir -p %{buildroot}/usr/etc/%{name}/profiles

%post
# YaST edits the variables that fillup has added. fillup does not know every way to assign one, so
# a file that mentions either is left alone: an empty value after it would switch the profile.
sysconfig=/etc/sysconfig/security
if command -v fillup >/dev/null && ! grep -qs POLKIT_ "$sysconfig"; then
	[ -e "$sysconfig" ] || install -D -m 644 /dev/null "$sysconfig"
	fillup -q "$sysconfig" /usr/share/fillup-templates/sysconfig.security-polkit_default_privs || true
fi
%include %{hooks}/after-install

%posttrans -f %{hooks}/link-sbin

%preun -f %{hooks}/before-removal

%postun -f %{hooks}/link-sbin

%files
/usr/bin/polkit-privs
/usr/sbin/chkstat-polkit
/usr/sbin/set_polkit_default_privs
/usr/lib/%{name}
/usr/lib/systemd/system/*
/usr/lib/systemd/system-preset/*
/usr/share/%{name}
/usr/share/fillup-templates/*
/usr/share/bash-completion/completions/*
/usr/share/zsh/site-functions/*
/usr/share/fish/vendor_completions.d/*
%doc /usr/share/man/man?/*
%doc /usr/share/doc/%{name}
%license /usr/share/licenses/%{name}
%dir /etc/%{name}
%dir /etc/%{name}/local.d
%dir /etc/%{name}/tests.d

# openSUSE's package owns these, and rpm would delete or rename them along with it: the rules in
# force, the profiles of both layouts, and the administrator's local file. A ghost that is also a
# config file is one that rpm never creates, changes or removes, so they stay as they are at every
# instant of the transaction, even with --noscripts.
%global kept %ghost %config(noreplace) %verify(not mode user group) %attr(0644,root,root)
%{kept} /etc/polkit-1/rules.d/90-default-privs.rules
%{kept} /etc/%{name}.local
%{kept} /etc/%{name}.easy
%{kept} /etc/%{name}.standard
%{kept} /etc/%{name}.restrictive
%{kept} /usr/etc/%{name}/profiles/easy
%{kept} /usr/etc/%{name}/profiles/standard
%{kept} /usr/etc/%{name}/profiles/restrictive
# This directory marks the layout, so it must not appear where it was not.
%ghost %dir /usr/etc/%{name}/profiles
%ghost %dir /usr/etc/%{name}
