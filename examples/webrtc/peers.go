package main

import (
	_ "embed" // for the page
	"io"
	"net"
	"net/http"
	"net/url"
	"sync"

	"github.com/pion/ice/v4"
	"github.com/pion/mediadevices"
	"github.com/pion/webrtc/v4"
)

//go:embed page.html
var page []byte

// peers is the browsers that share one track.
type peers struct {
	api     *webrtc.API
	track   mediadevices.Track
	address *net.TCPAddr
	open    sync.Map // of *webrtc.PeerConnection
}

func newPeers(track mediadevices.Track, codecs *mediadevices.CodecSelector, address *net.TCPAddr) (*peers, error) {
	var media webrtc.MediaEngine
	codecs.Populate(&media)
	if err := media.RegisterHeaderExtension(webrtc.RTPHeaderExtensionCapability{URI: colorSpaceURI}, webrtc.RTPCodecTypeVideo); err != nil {
		return nil, err
	}

	// A browser that has loaded the page can reach its address. So we wait there
	// to be called (ICE lite), and need neither STUN servers nor mDNS.
	var network webrtc.SettingEngine
	network.SetLite(true)
	network.SetIPFilter(address.IP.Equal)
	network.SetIncludeLoopbackCandidate(true)
	network.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6})
	network.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)

	api := webrtc.NewAPI(webrtc.WithMediaEngine(&media), webrtc.WithSettingEngine(network))
	return &peers{api: api, track: track, address: address}, nil
}

func (p *peers) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(page) })
	mux.HandleFunc("POST /offer", func(w http.ResponseWriter, r *http.Request) {
		offer, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
		var answer string
		if err == nil {
			answer, err = p.answer(string(offer))
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/sdp")
		_, _ = io.WriteString(w, answer)
	})
	// A page of another site must not get the video, even by pointing its name at us.
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if name := (&url.URL{Host: r.Host}).Hostname(); name != "localhost" && !p.address.IP.Equal(net.ParseIP(name)) {
			http.Error(w, "use the address "+p.address.String(), http.StatusForbidden)
			return
		}
		mux.ServeHTTP(w, r)
	}))
}

// answer starts sending to the browser that made an offer.
func (p *peers) answer(offer string) (sdp string, err error) {
	peer, err := p.api.NewPeerConnection(webrtc.Configuration{})
	if err != nil {
		return "", err
	}
	p.open.Store(peer, nil)
	defer func() {
		if err != nil {
			p.hangUp(peer)
		}
	}()
	peer.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		if state == webrtc.PeerConnectionStateFailed || state == webrtc.PeerConnectionStateClosed {
			p.hangUp(peer)
		}
	})

	if err := peer.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: offer}); err != nil {
		return "", err
	}
	if _, err := peer.AddTrack(labelled{p.track}); err != nil {
		return "", err
	}
	answer, err := peer.CreateAnswer(nil)
	if err != nil {
		return "", err
	}
	gathered := webrtc.GatheringCompletePromise(peer)
	if err := peer.SetLocalDescription(answer); err != nil {
		return "", err
	}
	<-gathered // at once, with only our own address to gather
	return peer.LocalDescription().SDP, nil
}

func (p *peers) hangUp(peer *webrtc.PeerConnection) {
	p.open.Delete(peer)
	peer.Close()
}

func (p *peers) close() {
	for peer := range p.open.Range {
		p.hangUp(peer.(*webrtc.PeerConnection))
	}
}
