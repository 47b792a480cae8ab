// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {IVault} from "../IVault.sol";
import {Plan} from "../IVaultAdapter.sol";
import {Adapter} from "./Adapter.sol";
import {ITokenMessenger} from "./ITokenMessenger.sol";
import {Tally} from "./Tally.sol";

/// Sends the base asset to another network by CCTP. All of it leaves for good, so all of it is the action's cost.
contract BridgeAdapter is Adapter {
    using EnumerableSet for EnumerableSet.Bytes32Set;
    using Tally for Checkpoints.Trace208;

    struct Destination {
        bytes32 recipient;
        uint32 domain;
        /// The most that may go there in any 24 hours. Zero removes the destination.
        uint128 daily;
        /// The most that Circle may take of a transfer.
        uint16 maxFeeBps;
    }

    uint256 private constant BRIDGE = 1;
    uint256 private constant MOST_DESTINATIONS = 32;
    /// A standard transfer, which Circle attests once the burn is final.
    uint32 private constant FINALIZED = 2000;

    // solhint-disable-next-line immutable-vars-naming
    ITokenMessenger public immutable protocol;
    EnumerableSet.Bytes32Set private _keys;
    mapping(bytes32 key => Destination) private _destinations;
    mapping(bytes32 key => Checkpoints.Trace208) private _sent;

    error DestinationNotAllowed(uint32 domain, bytes32 recipient);
    error OverDailyBridging(uint256 amount, uint256 left);
    error ListFull(uint256 most);

    constructor(IVault served, ITokenMessenger messenger) Adapter(served) {
        protocol = messenger;
    }

    function perform(bytes calldata action) external onlyVault returns (uint256) {
        (uint32 domain, bytes32 recipient, uint256 amount) = abi.decode(action, (uint32, bytes32, uint256));
        bytes32 key = _keyOf(domain, recipient);
        _sent[key].add(amount);
        address base = VAULT.baseAsset();
        _burn(base, amount, _destinations[key]);
        _handBack(base);
        return amount;
    }

    function plan(bytes calldata action) external view returns (Plan memory) {
        (uint32 domain, bytes32 recipient, uint256 amount) = abi.decode(action, (uint32, bytes32, uint256));
        bytes32 key = _keyOf(domain, recipient);
        require(_keys.contains(key), DestinationNotAllowed(domain, recipient));
        require(amount > 0, NothingToMove());
        uint256 left = Math.saturatingSub(_destinations[key].daily, _sent[key].within(1 days));
        require(amount <= left, OverDailyBridging(amount, left));
        return Plan(BRIDGE, VAULT.baseAsset(), amount, address(0), 0);
    }

    function destinations() external view returns (Destination[] memory all) {
        all = new Destination[](_keys.length());
        for (uint256 i = 0; i < all.length; ++i) all[i] = _destinations[_keys.at(i)];
    }

    function kind() external pure returns (string memory) {
        return "bridge";
    }

    function _change(bytes calldata change) internal override returns (bool widened) {
        Destination memory next = abi.decode(change, (Destination));
        require(next.recipient != 0 && next.maxFeeBps < BPS, BadPolicy());
        bytes32 key = _keyOf(next.domain, next.recipient);
        widened = next.daily > _destinations[key].daily || next.maxFeeBps > _destinations[key].maxFeeBps;
        _destinations[key] = next;
        if (next.daily == 0) _keys.remove(key);
        else _keys.add(key);
        require(_keys.length() <= MOST_DESTINATIONS, ListFull(MOST_DESTINATIONS));
    }

    /// Anyone may deliver the message, so no caller can hold the funds up.
    function _burn(
        address base,
        uint256 amount,
        Destination storage to
    ) private approving(base, address(protocol), amount) {
        protocol.depositForBurn(amount, to.domain, to.recipient, base, 0, (amount * to.maxFeeBps) / BPS, FINALIZED);
    }

    function _keyOf(uint32 domain, bytes32 recipient) private pure returns (bytes32) {
        return keccak256(abi.encode(domain, recipient));
    }
}
