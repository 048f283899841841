package main

// workload compares xbroker, its first trial, with a reference, its second.
type workload struct {
	name   string
	trials []trial
	goal   goal
}

// trial is one load on a fresh broker.
type trial struct {
	peer peer
	// variant tells apart two trials with one peer.
	variant string
	load    load
}

type load func(*server) (sample, error)

// goal is the ratio to reach. The zero value is none.
type goal struct {
	of     figure
	ratio  float64
	atMost bool
}

func rateOf(ratio float64) goal { return goal{of: rate, ratio: ratio} }

func onAll(l load) []trial {
	return []trial{{peer: xbroker, load: l}, {peer: nats, load: l}, {peer: mosquitto, load: l}}
}

// against runs one load on xbroker and another on a reference.
func against(own load, reference peer, theirs load) []trial {
	return []trial{{peer: xbroker, load: own}, {peer: reference, load: theirs}}
}

// tenfold compares the cost of an operation at two sizes.
func tenfold(name string, size int, at func(size int) load) workload {
	large := trial{xbroker, grouped(size), at(size)}
	small := trial{xbroker, grouped(size / 10), at(size / 10)}
	return workload{name, []trial{large, small}, goal{cpu, 1.5, true}}
}

const contentBytes = 128

var (
	plainStream  = flow{subscribers: 1, size: contentBytes, burst: 100}
	variedStream = flow{subscribers: 1, size: contentBytes, burst: 100, varied: true}
	fanOut       = flow{subscribers: 100, size: contentBytes, burst: 100}
	largeStream  = flow{subscribers: 1, size: 64 << 10, burst: 10}
	ackedUpdates = flow{subscribers: 1, size: contentBytes, burst: 100, delivery: acknowledged}
	rpcUpdates   = flow{subscribers: 1, size: contentBytes, burst: 100, delivery: acknowledged, byCallback: true}
)

var workloads = []workload{
	{"xmlrpc-publish", against(rpcPublishes, emptyHandler, emptyCalls), rateOf(0.7)},
	{"xmlrpc-login", against(rpcLogins, emptyHandler, emptyCalls), rateOf(0.25)},
	{"acked", onAll(publishes(acknowledged)), rateOf(1)},
	{"durable", against(publishes(durable), jetStream, publishes(durable)), rateOf(3)},
	{"stream", onAll(plainStream.run), rateOf(0.5)},
	{"stream-varied", []trial{{xbroker, "varied", variedStream.run}, {xbroker, "plain", plainStream.run}}, rateOf(0.5)},
	{"fanout", onAll(fanOut.run), rateOf(0.75)},
	{"xpath", []trial{{peer: xbroker, load: newTopics}, {nats, "acked", publishes(acknowledged)}}, rateOf(0.1)},
	{"idle", onAll(idleSessions), goal{memory, 0.4, true}},
	{"latency", onAll(openLoop), goal{tail, 1.5, true}},
	{"large", onAll(largeStream.run), goal{}},
	{"update-socket", []trial{{peer: xbroker, load: ackedUpdates.run}}, goal{}},
	{"update-xmlrpc", []trial{{peer: xbroker, load: rpcUpdates.run}}, goal{}},
	tenfold("grow-sessions", 100_000, amongSessions),
	tenfold("grow-topics", 100_000, amongTopics),
	tenfold("grow-subscriptions", 100_000, amongSubscriptions),
	tenfold("grow-backlog", 1_000_000, behindBacklog),
}
