//! The player's guide, and its menus for sound and subtitles, in a real browser.
