//! An authentication agent that notes who may authenticate, and dismisses the dialog.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use zbus::OwnedVariant;

pub const PATH: &str = "/org/example/Agent";

type Identity = (String, HashMap<String, OwnedVariant>);

#[derive(Clone, Default)]
pub struct Agent {
    offered: Arc<Mutex<Option<Vec<u32>>>>,
}

impl Agent {
    pub fn serve(connection: &zbus::Connection) -> Self {
        let agent = Self::default();
        zbus::block_on(async { connection.object_server().at(PATH, agent.clone()).await }).unwrap();
        agent
    }

    /// The uids in the last request, if there has been one since the last call.
    pub fn take_offered(&self) -> Option<Vec<u32>> {
        self.offered.lock().unwrap().take()
    }
}

#[derive(Debug, zbus::DBusError)]
#[zbus(prefix = "org.freedesktop.PolicyKit1.Error")]
enum Refusal {
    Cancelled(String),
}

#[zbus::interface(name = "org.freedesktop.PolicyKit1.AuthenticationAgent")]
impl Agent {
    fn begin_authentication(
        &self,
        _action: &str,
        _message: &str,
        _icon: &str,
        _details: HashMap<String, String>,
        _cookie: &str,
        identities: Vec<Identity>,
    ) -> Result<(), Refusal> {
        let uid = |(_, fields): &Identity| u32::try_from(&fields["uid"]).unwrap();
        *self.offered.lock().unwrap() = Some(identities.iter().map(uid).collect());
        Err(Refusal::Cancelled("dismissed".to_owned()))
    }
}
