//! passwd(5), group(5) and netgroup(5) of a tree, read as the C library reads them: a line that it
//! would pass over is passed over, and the first entry of a name or number counts.

use std::collections::{HashMap, HashSet};

use super::netgroups::Netgroups;
use super::{Group, User};
use crate::error::Result;
use crate::limits;
use crate::system::root::Root;

#[derive(Debug, Default)]
pub struct Files {
    pub users: Vec<User>,
    pub groups: Vec<Group>,
    pub netgroups: Netgroups,
    user_by_name: HashMap<String, usize>,
    user_by_uid: HashMap<u32, usize>,
    group_by_gid: HashMap<u32, usize>,
    gids_by_member: HashMap<String, Vec<u32>>,
}

impl Files {
    pub fn load(root: &Root) -> Result<Self> {
        let read = |path: String| -> Result<String> {
            let file = root.read(path, limits::ACCOUNTS_SIZE)?;
            Ok(file
                .map(|file| String::from_utf8_lossy(&file.bytes).into_owned())
                .unwrap_or_default())
        };
        let mut files = Self::default();
        // Image-based systems keep the accounts of packages in /usr/lib.
        for directory in ["/etc", "/usr/lib"] {
            files
                .users
                .extend(entries(&read(format!("{directory}/passwd"))?).filter_map(parse_user));
            let groups = read(format!("{directory}/group"))?;
            files
                .groups
                .extend(entries(&groups).filter_map(parse_group));
            // getgrouplist(3) knows no comments: a line that starts with `#` still grants its gid.
            for group in groups.split('\n').filter_map(parse_group) {
                for member in group.members {
                    files
                        .gids_by_member
                        .entry(member)
                        .or_default()
                        .push(group.gid);
                }
            }
        }
        files.netgroups = Netgroups::parse(&read("/etc/netgroup".to_owned())?);
        for (position, user) in files.users.iter().enumerate() {
            files.user_by_uid.entry(user.uid).or_insert(position);
            files
                .user_by_name
                .entry(user.name.clone())
                .or_insert(position);
        }
        for (position, group) in files.groups.iter().enumerate() {
            files.group_by_gid.entry(group.gid).or_insert(position);
        }
        Ok(files)
    }

    pub fn user(&self, name: &str) -> Option<&User> {
        self.users.get(*self.user_by_name.get(name)?)
    }

    pub fn user_by_uid(&self, uid: u32) -> Option<&User> {
        self.users.get(*self.user_by_uid.get(&uid)?)
    }

    pub fn group_by_gid(&self, gid: u32) -> Option<&Group> {
        self.groups.get(*self.group_by_gid.get(&gid)?)
    }

    pub fn gids_of(&self, user: &User) -> Vec<u32> {
        let mut seen = HashSet::new();
        let listed = self
            .gids_by_member
            .get(&user.name)
            .into_iter()
            .flatten()
            .copied();
        std::iter::once(user.gid)
            .chain(listed)
            .filter(|&gid| seen.insert(gid))
            .collect()
    }
}

fn entries(text: &str) -> impl Iterator<Item = &str> {
    text.split('\n')
        .map(str::trim_ascii_start)
        .filter(|line| !line.is_empty() && !line.starts_with(['#', '+', '-']))
}

fn parse_user(line: &str) -> Option<User> {
    let mut fields = line.splitn(7, ':');
    Some(User {
        name: fields.next()?.to_owned(),
        uid: fields.nth(1)?.trim_ascii_start().parse().ok()?,
        gid: fields.next()?.trim_ascii_start().parse().ok()?,
        shell: fields.nth(2).unwrap_or_default().to_owned(),
    })
}

fn parse_group(line: &str) -> Option<Group> {
    let mut fields = line.splitn(4, ':');
    let (name, gid) = (
        fields.next()?.to_owned(),
        fields.nth(1)?.trim_ascii_start().parse().ok()?,
    );
    let members = fields
        .next()
        .unwrap_or_default()
        .split(',')
        .map(str::trim_ascii_start);
    Some(Group {
        name,
        gid,
        members: members
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
            .collect(),
    })
}
