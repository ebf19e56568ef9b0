//! Other programs that the node works with over MQTT.

pub mod frigate;
pub mod home_assistant;
