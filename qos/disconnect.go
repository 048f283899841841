package qos

// Disconnect is the QoS of a logout.
type Disconnect struct {
	// ClearSessions ends all sessions of the user.
	ClearSessions bool
	// KeepSubjectQueue keeps the user's point-to-point queue after the last session.
	KeepSubjectQueue bool
}

// Disconnect reads a DisconnectQos.
func (r *Reader) Disconnect(text string) (Disconnect, error) {
	var d Disconnect
	root, err := r.qos(text)
	if err != nil {
		return d, err
	}
	defer root.release()
	for name, e := range root.children {
		switch name {
		case "clearsessions":
			d.ClearSessions = e.flag()
		case "deletesubjectqueue":
			d.KeepSubjectQueue = !e.flag()
		}
	}
	return d, nil
}

// XML returns the DisconnectQos.
func (d Disconnect) XML() string {
	return startQoS().Flag("clearSessions", d.ClearSessions, false).
		Flag("deleteSubjectQueue", !d.KeepSubjectQueue, true).String()
}
