//! Takes the messages from the bus in their order, and hands each call to its method.
//!
//! `zbus::interface` cannot take this place. It either spawns a task for each call, so that a call
//! may overtake an earlier one or be handled after its sender's disconnection, or it answers one
//! call at a time, so that an open prompt blocks the call that confirms it. It also rejects a call
//! that names no interface, which polkitd accepts.

use std::collections::HashMap;
use std::sync::Arc;

use futures_lite::StreamExt;
use zbus::message::Type;
use zbus::{Message, MessageStream};

use super::bus::PendingReply;
use super::log::Level;
use super::request::Caller;
use super::{Service, lock, object};
use crate::error::{Diagnostic, Error, Result};
use crate::limits;
use crate::live::bus;
use crate::live::wire::{self, BusError, BusResult, Description, Fields, Received, read, truncate};

struct Dispatcher<'a> {
    service: &'a Arc<Service>,
    /// By unique name. The bus never gives one out twice, and tells when it is gone only after its
    /// last message.
    callers: HashMap<Arc<str>, Caller>,
}

/// Returns when another authority has taken the name.
pub async fn serve(service: &Arc<Service>, mut incoming: MessageStream) -> Result<()> {
    let mut dispatcher = Dispatcher {
        service,
        callers: HashMap::new(),
    };
    while let Some(Ok(message)) = incoming.next().await {
        let header = message.header();
        match (header.message_type(), header.member()) {
            (Type::MethodCall, _) => dispatcher.call(&message).await,
            (Type::Signal, Some(signal)) if bus::is_from_driver(&message) => {
                match signal.as_str() {
                    "NameOwnerChanged" => dispatcher.owner_changed(&message),
                    "NameLost" => {
                        let line = "another authority has taken over";
                        service.log.write(Level::Notice, line);
                        return Ok(());
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }
    Err(disconnected())
}

pub fn disconnected() -> Error {
    Diagnostic::error("the connection to the system bus was lost")
        .help("start the service again once the bus is back")
        .into()
}

impl Dispatcher<'_> {
    fn owner_changed(&mut self, signal: &Message) {
        let Ok((name, _, owner)) = read::<(String, String, String)>(signal) else {
            return;
        };
        if owner.is_empty() {
            self.callers.remove(name.as_str());
            let service = self.service;
            service.remove_agents("it has left the bus", |agent| *agent.owner.name == name);
            service.cancel_checks(|request| {
                *request.caller.name == name || request.subject.bus_name.as_ref() == Some(&name)
            });
        }
    }

    async fn call(&mut self, call: &Message) {
        let outcome = match self.caller(call).await {
            Ok(caller) => self.route(&caller, call).await,
            Err(error) => Err(error),
        };
        if let Err(error) = outcome {
            let error = Err::<(), _>(error);
            self.service.bus.reply(&PendingReply::of(call), error).await;
        }
    }

    async fn caller(&mut self, call: &Message) -> BusResult<Caller> {
        let header = call.header();
        let name = header.sender().map_or("", |name| name.as_str());
        if let Some(caller) = self.callers.get(name) {
            return Ok(caller.clone());
        }
        let known = self.service.resolver.peers.credentials(name).await?;
        let caller = Caller {
            name: name.into(),
            uid: known.uid,
            pid: known.pid,
        };
        self.callers.insert(caller.name.clone(), caller.clone());
        Ok(caller)
    }

    /// Replies, or sees to it that a reply is sent, unless it fails.
    async fn route(&self, caller: &Caller, call: &Message) -> BusResult<()> {
        if caller.uid != 0 && call.data().len() > limits::BUS_CALL_SIZE {
            let message = format!("A call may have {} bytes", limits::BUS_CALL_SIZE);
            return Err(BusError::standard("LimitsExceeded", message));
        }
        let header = call.header();
        let path = header.path().map_or("", |path| path.as_str());
        let method = header.member().map_or("", |method| method.as_str());
        let interface = header.interface().map(|name| name.as_str());
        if path != bus::PATH || interface.is_some_and(|name| name != bus::INTERFACE) {
            return object::serve(self.service, caller, (path, interface, method), call).await;
        }
        let outcome = self.authority(caller, method, call).await;
        outcome.inspect_err(|error| self.service.log.refused_call(caller, method, error))
    }

    /// The methods of the Authority interface.
    async fn authority(&self, caller: &Caller, method: &str, call: &Message) -> BusResult<()> {
        let service = self.service;
        match method {
            "CheckAuthorization" => return service.begin_check(caller, call).await,
            "CancelCheckAuthorization" => service.cancel_check(caller, &read::<String>(call)?)?,
            "EnumerateActions" => return service.enumerate_actions(caller, call),
            "RegisterAuthenticationAgent" | "RegisterAuthenticationAgentWithOptions" => {
                let (subject, locale, path, options): (Received, String, _, _) =
                    match method.ends_with("Options") {
                        true => read(call)?,
                        false => read(call).map(|(a, b, c)| (a, b, c, Fields::default()))?,
                    };
                let subject = service.resolver.resolve(&subject, call).await?;
                let registering =
                    service.register_agent(caller, subject, (&locale, path), &options);
                registering.await?;
            }
            "UnregisterAuthenticationAgent" => {
                let (subject, path): (Received, String) = read(call)?;
                let subject = service.resolver.resolve(&subject, call).await?;
                service.unregister_agent(caller, subject, &path).await?;
            }
            "AuthenticationAgentResponse" => {
                let (cookie, identity): (String, Received) = read(call)?;
                let identity = wire::identity(&identity)?;
                service.confirm_authentication(caller, None, &cookie, identity)?;
            }
            "AuthenticationAgentResponse2" => {
                let (uid, cookie, identity): (u32, String, Received) = read(call)?;
                let identity = wire::identity(&identity)?;
                service.confirm_authentication(caller, Some(uid), &cookie, identity)?;
            }
            "AuthenticationAgentResponse3" => {
                let (cookie, identity, agent): (String, Received, Received) = read(call)?;
                if agent.0 != "unix-process" {
                    return Err(BusError::failed("The subject must be a unix-process"));
                }
                let uid = service.resolver.resolve(&agent, call).await?.uid;
                let identity = wire::identity(&identity)?;
                service.confirm_authentication(caller, Some(uid), &cookie, identity)?;
            }
            "EnumerateTemporaryAuthorizations" => {
                let subject = service.resolver.resolve(&read(call)?, call).await?;
                let listed = service.list_temporary(caller, subject).await?;
                service.bus.reply(&PendingReply::of(call), Ok(listed)).await;
                return Ok(());
            }
            "RevokeTemporaryAuthorizations" => {
                let subject = service.resolver.resolve(&read(call)?, call).await?;
                service.revoke_all(caller, subject).await?;
            }
            "RevokeTemporaryAuthorizationById" => {
                service.revoke_by_id(caller, &read::<String>(call)?).await?;
            }
            _ => return Err(object::unknown_method(method)),
        }
        service.bus.reply(&PendingReply::of(call), Ok(())).await;
        Ok(())
    }
}

impl Service {
    /// Like a check, it waits for a reload: pkexec finds a program's action in this list.
    fn enumerate_actions(self: &Arc<Self>, caller: &Caller, call: &Message) -> BusResult<()> {
        let locale = truncate(&read::<String>(call)?).to_owned();
        let permit =
            (lock(&self.checks).quota).take(caller.uid, limits::PENDING_CHECKS, "checks")?;
        let (service, pending) = (self.clone(), PendingReply::of(call));
        self.spawn(async move {
            let loaded = service.wait_for_reload().await;
            let policy = service.policy();
            let describe = |action| Description::of(action, &locale);
            let all =
                loaded.map(|()| Vec::from_iter(policy.authority.actions().iter().map(describe)));
            service.bus.reply(&pending, all).await;
            drop(permit);
        });
        Ok(())
    }
}
