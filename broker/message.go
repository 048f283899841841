package broker

import (
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// The broker changes little in a message that it accepts. A publisher's QoS may be shared, so it is copied first.

// resentFlag marks a message that its receivers may have had before.
const resentFlag = "__isResent"

func markResent(m *qos.Message) {
	m.QoS = new(*m.QoS)
	flag := qos.Properties{qos.StringProperty(resentFlag, "true")}
	m.QoS.Properties = slices.Concat(m.QoS.Properties, flag).Unique()
}

// acceptClaimedSender lets a trusted user publish under another name.
func (s *Session) acceptClaimedSender(m *qos.Message) error {
	config := &s.broker.config
	if m.QoS.Sender == "" || config.TrustSender == nil || !config.TrustSender(s.Name().Login) {
		return nil
	}
	name, err := qos.ParseSessionName(m.QoS.Sender)
	if err != nil {
		return err
	}
	m.Sender = name.Absolute(config.Node)
	return nil
}

// extendRoute adds a node to the route of a message that has come through
// others, and refuses one that goes in a circle.
func extendRoute(m *qos.Message, node string) error {
	route := m.QoS.Route
	if len(route) == 0 {
		return nil
	}
	if slices.Contains(route, node) {
		return qos.ErrCircularLoop.Errorf("the message has already passed the node %s", node)
	}
	m.QoS = new(*m.QoS)
	m.QoS.Route = append(slices.Clip(route), node)
	return nil
}
