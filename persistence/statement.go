package persistence

// statement is one way to change a row. Replicas learn of a change by its number,
// so the numbers are part of the format, and new ones go last.
type statement int64

const (
	putEntry statement = iota
	setEntryAttempts
	deleteEntry
	deleteUnusedMessage
	deleteUnqueuedMessage
	putMessage
	leaveHistory
	setWorkAttempts
	putSession
	deleteSession
	putSubscription
	deleteSubscription
	deleteSubscriptions
	putTopic
	deleteTopic
	putLock
	deleteLock
	putCounter
)

var statements = [...]string{
	putEntry:              "REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
	setEntryAttempts:      "UPDATE entries SET attempts = ? WHERE message = ? AND queued = ?",
	deleteEntry:           "DELETE FROM entries WHERE message = ? AND queued = ?",
	deleteUnusedMessage:   "DELETE FROM messages WHERE received = ?1 AND NOT in_history AND NOT EXISTS (SELECT 1 FROM entries WHERE message = ?1)",
	deleteUnqueuedMessage: "DELETE FROM messages WHERE received = ?1 AND NOT EXISTS (SELECT 1 FROM entries WHERE message = ?1)",
	putMessage:            "INSERT INTO messages VALUES (?, ?, 0, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
	leaveHistory:          "UPDATE messages SET in_history = 0 WHERE received = ?",
	setWorkAttempts:       "UPDATE messages SET attempts = ? WHERE received = ?",
	putSession:            "REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
	deleteSession:         "DELETE FROM sessions WHERE login = ? AND id = ?",
	putSubscription:       "REPLACE INTO subscriptions VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
	deleteSubscription:    "DELETE FROM subscriptions WHERE login = ? AND session_id = ? AND id = ? AND query = ?",
	deleteSubscriptions:   "DELETE FROM subscriptions WHERE login = ? AND session_id = ?",
	putTopic:              "REPLACE INTO topics VALUES (?, ?, ?, ?, ?)",
	deleteTopic:           "DELETE FROM topics WHERE oid = ?",
	putLock:               "REPLACE INTO locks VALUES (?, ?, ?, ?, ?)",
	deleteLock:            "DELETE FROM locks WHERE name = ?",
	putCounter:            "REPLACE INTO counters VALUES (?, ?)",
}

// The rows of the table counters.
const (
	fenceCounter = "fence"
	// These are a replica's: its cluster's identity, the last record that it has, and 1 after an import.
	clusterCounter, positionCounter, importedCounter = "cluster", "position", "imported"
)
