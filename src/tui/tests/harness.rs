//! Drives an `App` as the runtime does, but on one thread and at a fixed time.

use std::any::Any;
use std::sync::{LazyLock, mpsc};
use std::task::{Context, Waker};

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use tokio::runtime::{Builder, Runtime};

use super::fixtures::{HEAD, now};
use crate::features::health::LiveEvent;
use crate::features::search::{AskQuestion, Update};
use crate::model::error::Result;
use crate::model::question::Table;
use crate::tui::app::App;
use crate::tui::effect::Effect;
use crate::tui::keymap::parse_key;
use crate::tui::task::Updates;
use crate::tui::{AttentionSignal, Backend, Keymap, Launch, Origin, PaneName, View};

/// A boxed `Result` of an operation's output. None leaves the operation running for ever.
pub type Answer = Option<Box<dyn Any>>;

/// Answers operations in place of a database.
#[derive(Clone, Copy)]
pub struct Stub(fn(&dyn Any) -> Answer);

impl Stub {
    pub async fn answer<T: 'static>(self, operation: impl Any) -> Result<T> {
        if let Some(answer) = (self.0)(&operation) {
            return *answer
                .downcast()
                .expect("an answer of the operation's type");
        }
        std::future::pending().await
    }

    /// An answer that is a list of updates is reported, and then the question runs for ever.
    pub async fn ask(self, ask: AskQuestion, report: &(impl Fn(Update) + Sync)) -> Result<Table> {
        let updates = (self.0)(&ask).and_then(|answer| answer.downcast::<Vec<Update>>().ok());
        let Some(updates) = updates else {
            return self.answer(ask).await;
        };
        updates.into_iter().for_each(report);
        std::future::pending().await
    }
}

pub struct Dashboard {
    app: App,
    stub: Stub,
    /// What would have been written to the history file.
    pub remembered: Vec<String>,
}

impl Dashboard {
    pub fn new(answer: fn(&dyn Any) -> Answer) -> Self {
        let launch = Launch {
            mappings: Default::default(),
            origin: Origin::Log,
            command: vec!["ui".into()],
            view: View::default(),
            layout: Default::default(),
            pane: PaneName::Audit,
            at: None,
            local_time: false,
            keymap: Keymap::default(),
            ring: AttentionSignal::None,
            history: None,
            findings: None,
            job: None,
            play: None,
        };
        let mut app = App::new(launch, "default", vec!["東京 actor:x".into()], now());
        app.on_live_event(LiveEvent::Head(HEAD), now());
        let mut dashboard = Self {
            app,
            stub: Stub(answer),
            remembered: Vec::new(),
        };
        dashboard.settle();
        dashboard
    }

    /// Presses each of the keys, which are named as in the config and separated by spaces.
    pub fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.split_whitespace() {
            self.app.on_key(parse_key(key).unwrap(), now());
            self.settle();
        }
        self
    }

    pub fn paste(&mut self, text: &str) -> &mut Self {
        self.app.on_paste(text);
        self
    }

    /// Replaces the filter with `query`, and applies it.
    pub fn ask(&mut self, query: &str) -> &mut Self {
        self.press("/ ctrl-u").paste(query).press("enter")
    }

    #[track_caller]
    pub fn shows(&mut self, text: &str) -> &mut Self {
        let screen = self.screen(80, 24);
        assert!(screen.contains(text), "no \"{text}\" in\n{screen}");
        self
    }

    #[track_caller]
    pub fn has_selected(&mut self, text: &str) -> &mut Self {
        let screen = self.screen(80, 24);
        let selected = screen.lines().find(|line| line.contains('▌'));
        assert!(
            selected.is_some_and(|line| line.contains(text)),
            "\"{text}\" is not selected in\n{screen}"
        );
        self
    }

    pub fn screen(&mut self, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| self.app.draw(frame)).unwrap();
        terminal.backend().to_string()
    }

    /// Runs tasks until no more are started. One that does not finish at once is dropped, after
    /// its progress has been applied.
    fn settle(&mut self) {
        // A task that reads a file hands that to a thread of the runtime.
        static RUNTIME: LazyLock<Runtime> =
            LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());
        let _in_runtime = RUNTIME.enter();
        let (sender, receiver) = mpsc::channel();
        let updates = Updates::new(move |update| sender.send(update).unwrap());
        for _ in 0..10 {
            let effects = self.app.take_effects();
            if effects.is_empty() {
                return;
            }
            for effect in effects {
                if let Effect::Remember(filter) = effect {
                    self.remembered.push(filter);
                } else if let Effect::Start(_, task) = effect {
                    let mut work = task.start(Backend::Stub(self.stub), updates.clone());
                    let _ = work.as_mut().poll(&mut Context::from_waker(Waker::noop()));
                    for update in receiver.try_iter() {
                        self.app.on_update(update, now());
                    }
                }
            }
        }
        panic!("the dashboard keeps starting tasks");
    }
}
