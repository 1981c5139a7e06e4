#!/bin/sh
# Switches the units off and removes the generated rules. An upgrade keeps both.
set -e

# dpkg passes a word, rpm the number of versions that stay.
case ${1-} in
remove | 0) ;;
*) exit 0 ;;
esac
root=${DPKG_ROOT-}

is_running() {
	[ -z "$root" ] && [ -d /run/systemd/system ]
}

if command -v systemctl >/dev/null; then
	for unit in polkit-default-privs.path polkit-default-privs.service; do
		systemctl ${root:+--root "$root"} --quiet disable "$unit" || true
		if is_running; then
			systemctl stop "$unit" || true
		fi
	done
fi

# Left behind, the link by which polkit-authorityd takes polkitd's place would leave no authority.
switch=$root/etc/systemd/system/polkit.service
case $(readlink "$switch") in
*/polkit-authorityd.service)
	rm "$switch"
	echo "polkit-default-privs: switched from polkit-authorityd back to polkitd."
	if is_running; then
		{ systemctl stop polkit.service && systemctl daemon-reload; } || true
	fi
	;;
esac

# reset keeps a copy of an edited file and refuses a foreign one. Neither that nor the host's
# expectations may hold up the removal.
rules=/etc/polkit-1/rules.d/90-default-privs.rules
if [ -e "$root$rules" ]; then
	if "$root/usr/bin/polkit-privs" ${root:+--root "$root"} reset --quiet --force; then
		echo "polkit-default-privs: removed $rules; upstream's defaults are in force."
	else
		echo "polkit-default-privs: $rules stays in force." >&2
	fi
fi
