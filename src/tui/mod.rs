use crate::service::*;
#[derive(Clone,Copy,Default,clap::ValueEnum)] pub enum PaneName{#[default] Audit}
#[derive(Clone,Copy,Default,clap::ValueEnum)] pub enum Tab{#[default] All}
pub enum Origin{Log,Demo,Files}
pub struct Keymap; impl Keymap{pub fn new<T>(_:T)->Result<Self,String>{Ok(Self)}}
#[derive(Default)] pub struct Window; impl Window{pub fn parse<T>(_:&str,_:T)->Result<Self,String>{Ok(Self)}}
pub struct View{pub filter:String,pub window:Window,pub tab:Tab}
pub struct Launch{pub origin:Origin,pub command:Vec<String>,pub view:View,pub pane:PaneName,pub at:Option<crate::domain::chain::Seq>,pub local_time:bool,pub keymap:Keymap,pub history_file:Option<std::path::PathBuf>,pub job:Option<Request>}
pub async fn run(s:Service,l:Launch)->crate::domain::error::Result<()>{tokio::spawn(async move{s.answer(l.job.unwrap(),&|_|{}).await});Ok(())}
