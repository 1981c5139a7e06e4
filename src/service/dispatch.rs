//! Takes the messages from the bus in their order, and hands each call to its method.

use std::collections::HashMap;
use std::sync::Arc;

use futures_lite::StreamExt;
use zbus::message::Type;
use zbus::{Message, MessageStream};

use super::bus::{self, Debt};
use super::log::{Level, brief};
use super::party::Caller;
use super::wire::{self, Answer, Description, Fault, Fields, Tagged, read};
use super::{Service, object};
use crate::error::{Diagnostic, Error, Result};
use crate::limits;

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
                        service.log.say(Level::Notice, line);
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
            service.cancel_checks(|check| {
                *check.caller.name == name || check.party.bus_name.as_ref() == Some(&name)
            });
        }
    }

    async fn call(&mut self, call: &Message) {
        let outcome = match self.caller(call).await {
            Ok(caller) => self.route(&caller, call).await,
            Err(fault) => Err(fault),
        };
        if let Err(fault) = outcome {
            let fault = Err::<(), _>(fault);
            self.service.bus.reply(&Debt::of(call), fault).await;
        }
    }

    async fn caller(&mut self, call: &Message) -> Answer<Caller> {
        let header = call.header();
        let name = header.sender().map_or("", |name| name.as_str());
        if let Some(caller) = self.callers.get(name) {
            return Ok(caller.clone());
        }
        let known = self.service.bus.credentials(name).await?;
        let caller = Caller {
            name: name.into(),
            uid: known.uid,
            pid: known.pid,
        };
        self.callers.insert(caller.name.clone(), caller.clone());
        Ok(caller)
    }

    /// Replies, or sees to it that a reply is sent, unless it fails.
    async fn route(&self, caller: &Caller, call: &Message) -> Answer<()> {
        if caller.uid != 0 && call.data().len() > limits::BUS_CALL_SIZE {
            let message = format!("A call may have {} bytes", limits::BUS_CALL_SIZE);
            return Err(Fault::standard("LimitsExceeded", message));
        }
        let header = call.header();
        let path = header.path().map_or("", |path| path.as_str());
        let method = header.member().map_or("", |method| method.as_str());
        let interface = header.interface().map(|name| name.as_str());
        if path != bus::PATH || interface.is_some_and(|name| name != bus::INTERFACE) {
            return object::serve(self.service, caller, (path, interface, method), call).await;
        }
        let outcome = self.authority(caller, method, call).await;
        if let Err(Fault { message, .. }) = &outcome {
            let method = brief(method);
            let line = format_args!("refused the call {method} of {caller}: {message}");
            self.service.log.about(caller.uid, Level::Notice, line);
        }
        outcome
    }

    /// The methods of the Authority interface.
    async fn authority(&self, caller: &Caller, method: &str, call: &Message) -> Answer<()> {
        let service = self.service;
        match method {
            "CheckAuthorization" => return service.begin_check(caller, call).await,
            "CancelCheckAuthorization" => service.cancel_check(caller, &read::<String>(call)?)?,
            "EnumerateActions" => {
                let (locale, policy) = (read::<String>(call)?, service.policy());
                let describe = |action| Description::of(action, brief(&locale));
                let all: Vec<_> = policy.authority.actions().iter().map(describe).collect();
                service.bus.reply(&Debt::of(call), Ok(all)).await;
                return Ok(());
            }
            "RegisterAuthenticationAgent" | "RegisterAuthenticationAgentWithOptions" => {
                let (subject, locale, path, options): (Tagged, String, _, _) =
                    match method.ends_with("Options") {
                        true => read(call)?,
                        false => read(call).map(|(a, b, c)| (a, b, c, Fields::default()))?,
                    };
                let party = service.party(&subject, call).await?;
                let registering = service.register_agent(caller, party, (&locale, path), &options);
                registering.await?;
            }
            "UnregisterAuthenticationAgent" => {
                let (subject, path): (Tagged, String) = read(call)?;
                let party = service.party(&subject, call).await?;
                service.unregister_agent(caller, party, &path).await?;
            }
            "AuthenticationAgentResponse" => {
                let (cookie, identity): (String, Tagged) = read(call)?;
                let identity = wire::identity(&identity)?;
                service.confirm_authentication(caller, None, &cookie, identity)?;
            }
            "AuthenticationAgentResponse2" => {
                let (uid, cookie, identity): (u32, String, Tagged) = read(call)?;
                let identity = wire::identity(&identity)?;
                service.confirm_authentication(caller, Some(uid), &cookie, identity)?;
            }
            "AuthenticationAgentResponse3" => {
                let (cookie, identity, agent): (String, Tagged, Tagged) = read(call)?;
                if agent.0 != "unix-process" {
                    return Err(Fault::failed("The subject must be a unix-process"));
                }
                let uid = service.party(&agent, call).await?.uid;
                let identity = wire::identity(&identity)?;
                service.confirm_authentication(caller, Some(uid), &cookie, identity)?;
            }
            "EnumerateTemporaryAuthorizations" => {
                let party = service.party(&read(call)?, call).await?;
                let listed = service.list_kept(caller, party).await?;
                service.bus.reply(&Debt::of(call), Ok(listed)).await;
                return Ok(());
            }
            "RevokeTemporaryAuthorizations" => {
                let party = service.party(&read(call)?, call).await?;
                service.revoke_all(caller, party).await?;
            }
            "RevokeTemporaryAuthorizationById" => {
                service.revoke_by_id(caller, &read::<String>(call)?).await?;
            }
            _ => return Err(object::unknown_method(method)),
        }
        service.bus.reply(&Debt::of(call), Ok(())).await;
        Ok(())
    }
}
