//! Request methods.

use std::fmt;

macro_rules! methods {
    ($($variant:ident $name:literal,)*) => {
        #[derive(Debug, Clone, PartialEq, Eq, Hash)]
        pub enum Method {
            $($variant,)*
            Other(String),
        }

        impl Method {
            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Other(name) => name,
                }
            }
        }

        impl From<&str> for Method {
            /// Method names are case-sensitive (RFC 3261 7.1).
            fn from(name: &str) -> Self {
                match name {
                    $($name => Self::$variant,)*
                    _ => Self::Other(name.to_owned()),
                }
            }
        }
    };
}

methods! {
    Ack "ACK",
    Bye "BYE",
    Cancel "CANCEL",
    Info "INFO",
    Invite "INVITE",
    Message "MESSAGE",
    Notify "NOTIFY",
    Options "OPTIONS",
    Prack "PRACK",
    Publish "PUBLISH",
    Refer "REFER",
    Register "REGISTER",
    Subscribe "SUBSCRIBE",
    Update "UPDATE",
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
