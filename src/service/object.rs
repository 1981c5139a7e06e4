//! The interfaces that every object on the bus has, and systemd's for the level of the log.

use std::collections::BTreeMap;

use clap::ValueEnum;
use zbus::{Message, Variant};

use super::Service;
use super::bus::PendingReply;
use super::log::Level;
use super::request::Caller;
use crate::live::bus;
use crate::live::wire::{BusError, BusResult, Value, read, truncate};

const PEER: &str = "org.freedesktop.DBus.Peer";
const INTROSPECTABLE: &str = "org.freedesktop.DBus.Introspectable";
const LOG_PATH: &str = "/org/freedesktop/LogControl1";
const LOG_INTERFACE: &str = "org.freedesktop.LogControl1";

const PROGRAM: &str = "polkit-authorityd";
const FEATURE_TEMPORARY_AUTHORIZATION: u32 = 1;

/// Each object, and the description of its own interface.
const OBJECTS: [(&str, &str); 2] = [
    (bus::PATH, include_str!("interfaces/authority.xml")),
    (LOG_PATH, include_str!("interfaces/log-control.xml")),
];

/// Replies to a call of anything but the Authority interface, unless it fails.
pub async fn serve(
    service: &Service,
    caller: &Caller,
    (path, interface, method): (&str, Option<&str>, &str),
    call: &Message,
) -> BusResult<()> {
    let (bus, pending) = (&service.bus, &PendingReply::of(call));
    match (interface.unwrap_or_default(), method) {
        (PEER, "Ping") => bus.reply(pending, Ok(())).await,
        (PEER, "GetMachineId") => {
            let id = zbus::fdo::machine_id().map_err(|error| BusError::failed(error.to_string()));
            bus.reply(pending, id).await;
        }
        (INTROSPECTABLE, "Introspect") => bus.reply(pending, Ok(introspect(path))).await,
        (bus::PROPERTIES, "GetAll") => {
            let all = properties(service, path, &read::<String>(call)?);
            bus.reply(pending, all).await;
        }
        (bus::PROPERTIES, "Get") => {
            let (interface, name): (String, String) = read(call)?;
            let value = properties(service, path, &interface)?.remove(name.as_str());
            let unknown = || invalid(format!("No such property `{}'", truncate(&name)));
            bus.reply(pending, value.ok_or_else(unknown)).await;
        }
        (bus::PROPERTIES, "Set") => {
            let (interface, name, value): (String, String, Value) = read(call)?;
            if (path, interface.as_str(), name.as_str()) != (LOG_PATH, LOG_INTERFACE, "LogLevel") {
                return Err(invalid("Only LogLevel can be set"));
            }
            bus.reply(pending, set_log_level(service, caller, value))
                .await;
        }
        _ => return Err(unknown_method(method)),
    }
    Ok(())
}

pub fn unknown_method(method: &str) -> BusError {
    let message = format!("No such method `{}'", truncate(method));
    BusError::standard("UnknownMethod", message)
}

fn invalid(message: impl Into<String>) -> BusError {
    BusError::standard("InvalidArgs", message)
}

fn introspect(path: &str) -> String {
    let prefix = format!("{}/", path.trim_end_matches('/'));
    let mut parts = Vec::new();
    for (object, interface) in OBJECTS {
        if object == path {
            parts.extend([include_str!("interfaces/standard.xml"), interface].map(str::to_owned));
        }
        let child = (object.strip_prefix(&prefix)).and_then(|below| below.split('/').next());
        parts.extend(child.map(|name| format!("<node name=\"{name}\"/>\n")));
    }
    parts.dedup();
    format!("<node>\n{}</node>\n", parts.concat())
}

fn properties(
    service: &Service,
    path: &str,
    interface: &str,
) -> BusResult<BTreeMap<&'static str, Variant<'static>>> {
    Ok(BTreeMap::from(match (path, interface) {
        (bus::PATH, bus::INTERFACE | "") => [
            ("BackendName", PROGRAM.into()),
            ("BackendVersion", env!("CARGO_PKG_VERSION").into()),
            ("BackendFeatures", FEATURE_TEMPORARY_AUTHORIZATION.into()),
        ],
        (LOG_PATH, LOG_INTERFACE | "") => {
            let level = format!("{:?}", service.log.level()).to_lowercase();
            [
                ("LogLevel", level.into()),
                ("LogTarget", "syslog".into()),
                ("SyslogIdentifier", PROGRAM.into()),
            ]
        }
        _ => {
            return Err(invalid(format!(
                "No such interface `{}'",
                truncate(interface)
            )));
        }
    }))
}

fn set_log_level(service: &Service, caller: &Caller, value: Value) -> BusResult<()> {
    if caller.uid != 0 {
        let message = "Only root can change the log level";
        return Err(BusError::standard("AccessDenied", message));
    }
    let level = match value {
        Value::Text(word) => Level::from_str(&word, false).ok(),
        _ => None,
    };
    let level = level.ok_or_else(|| invalid("That is none of syslog's levels"))?;
    service.log.set_level(level);
    Ok(())
}
