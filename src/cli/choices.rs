//! Teaches clap the enums of the layers below, which know nothing of it.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::features::cases::CaseFormat;
use crate::features::reviews::ReportFormat;
use crate::formats::export::ExportFormat;
use crate::formats::recordings::write::RecordingFormat;
use crate::model::access::Role;
use crate::model::alerting::Severity;
use crate::model::alerting::notification::Category;
use crate::model::choice::Choice;
use crate::model::delivery::DeliveryStatus;
use crate::model::delivery::ResponseClass;
use crate::model::delivery::channel::ChannelKind;
use crate::model::delivery::channel::MailTls;
use crate::model::delivery::channel::TeamsCard;
use crate::model::delivery::webhook::WebhookFormat;
use crate::model::sigma::Level;
use crate::model::time::DateOrder;
use crate::tui::PaneName;
use crate::tui::Tab;

fn possible_value(choice: impl Choice) -> PossibleValue {
    let aliases = choice
        .get_serializations()
        .iter()
        .filter(|alias| **alias != choice.name());
    let value = PossibleValue::new(choice.name()).aliases(aliases);
    match choice.get_documentation() {
        Some(help) => value.help(help),
        None => value,
    }
}

macro_rules! value_enums {
    ($($choice:ty),*) => {$(
        impl ValueEnum for $choice {
            fn value_variants<'a>() -> &'a [Self] {
                Self::all()
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(possible_value(*self))
            }
        }
    )*};
}

value_enums!(
    TeamsCard,
    CaseFormat,
    Category,
    ChannelKind,
    DateOrder,
    DeliveryStatus,
    ExportFormat,
    Level,
    MailTls,
    PaneName,
    RecordingFormat,
    ReportFormat,
    ResponseClass,
    Role,
    Severity,
    Tab,
    WebhookFormat
);
