//! Finds the window that a request is for, or starts one.

use super::segmenter::TARGET_SECONDS;
use super::window::HlsWindow;
use crate::channel::{Channel, ChannelId, KeyPictures, Player, Sound, Unplayable};
use crate::resources::Client;
use crate::viewer::Viewers;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;

/// The windows that run, by channel. A channel has one for each audio track that is asked for.
pub struct HlsWindows {
    viewers: Arc<Viewers>,
    all: Mutex<HashMap<ChannelId, Vec<Arc<HlsWindow>>>>,
}

fn find(windows: &[Arc<HlsWindow>], channel: &Channel, language: &Option<String>) -> Option<Arc<HlsWindow>> {
    let live = || windows.iter().filter(|window| window.is_running());
    let known = live().find(|window| window.is_known_by(language));
    let window = known.or_else(|| {
        let audio = channel.audio_track(language.as_deref());
        live().find(|window| window.audio == audio)
    })?;
    window.note_fetch(language);
    Some(window.clone())
}

/// What an HLS player takes.
fn player(language: Option<String>) -> Player {
    let key_pictures = KeyPictures::Idr(TARGET_SECONDS.into());
    Player { needs_h264: true, key_pictures, sound: Sound::AacOrAc3, language, ..Player::default() }
}

impl HlsWindows {
    pub fn new(viewers: Arc<Viewers>) -> Self {
        Self { viewers, all: Mutex::default() }
    }

    pub fn running(&self, channel: &Channel, language: &Option<String>) -> Option<Arc<HlsWindow>> {
        find(self.all.lock().get(&channel.id)?, channel, language)
    }

    /// The one that runs, or a new one.
    pub async fn open(
        self: &Arc<Self>,
        source: Arc<Channel>,
        language: Option<String>,
        client: Option<Client>,
    ) -> Result<Arc<HlsWindow>, Unplayable> {
        if let Some(window) = self.running(&source, &language) {
            return Ok(window);
        }
        let resources = source.resources();
        resources.check_running()?;
        let player = player(language.clone());
        let version = source.version_for(&player, client).await?;
        let mut all = self.all.lock();
        if let Some(window) = all.get(&source.id).and_then(|windows| find(windows, &source, &language)) {
            return Ok(window);
        }
        let window = HlsWindow::new(&source, self.viewers.clone(), language, client);
        let window = Arc::new(window.inspect_err(|refusal| resources.count_refusal(refusal))?);
        all.entry(source.id).or_default().push(window.clone());
        let windows = self.clone();
        let own = window.clone();
        tokio::spawn(async move {
            own.run(&source, player, client, version).await;
            windows.all.lock().retain(|_, of_channel| {
                of_channel.retain(|window| !Arc::ptr_eq(window, &own));
                !of_channel.is_empty()
            });
        });
        Ok(window)
    }
}
