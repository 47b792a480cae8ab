// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Multicall} from "@openzeppelin/contracts/utils/Multicall.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {SignatureChecker} from "@openzeppelin/contracts/utils/cryptography/SignatureChecker.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {DevCollector} from "./DevCollector.sol";

/// @title A stand-in for x402's batch-settlement contract on a throwaway chain
/// @notice It has the functions, events and EIP-712 types that the official x402 library uses. Its errors are its own.
/// @dev The runtime code is copied to the canonical address, so nothing may depend on a constructor's storage.
contract DevChannels is EIP712, Multicall, ReentrancyGuardTransient {
    using SafeERC20 for IERC20;

    // The order of the members is that of the canonical ABI.
    // solhint-disable-next-line gas-struct-packing
    struct Config {
        address payer;
        address payerAuthorizer;
        address receiver;
        address receiverAuthorizer;
        address token;
        uint40 withdrawDelay;
        bytes32 salt;
    }

    struct Voucher {
        Config channel;
        uint128 maxClaimableAmount;
    }

    struct Claim {
        Voucher voucher;
        bytes signature;
        uint128 totalClaimed;
    }

    /// @dev `balance` is all that was deposited and not given back, so it includes what has been claimed.
    struct Funds {
        uint128 balance;
        uint128 totalClaimed;
    }

    struct Notice {
        uint128 amount;
        uint40 initiatedAt;
    }

    struct Takings {
        uint128 totalClaimed;
        uint128 totalSettled;
    }

    bytes32 public constant CHANNEL_CONFIG_TYPEHASH = keccak256(
        "ChannelConfig(address payer,address payerAuthorizer,address receiver,address receiverAuthorizer,"
        "address token,uint40 withdrawDelay,bytes32 salt)"
    );
    bytes32 private constant VOUCHER = keccak256("Voucher(bytes32 channelId,uint128 maxClaimableAmount)");
    bytes32 private constant REFUND = keccak256("Refund(bytes32 channelId,uint256 nonce,uint128 amount)");
    bytes32 private constant ENTRY =
        keccak256("ClaimEntry(bytes32 channelId,uint128 maxClaimableAmount,uint128 totalClaimed)");
    bytes32 private constant BATCH = keccak256(
        "ClaimBatch(ClaimEntry[] claims)ClaimEntry(bytes32 channelId,uint128 maxClaimableAmount,uint128 totalClaimed)"
    );

    mapping(bytes32 id => Funds) public channels;
    mapping(bytes32 id => Notice) public pendingWithdrawals;
    mapping(bytes32 id => uint256) public refundNonce;
    mapping(address receiver => mapping(address token => Takings)) public receivers;

    // solhint-disable gas-indexed-events
    event Settled(address indexed receiver, address indexed token, address indexed sender, uint128 amount);
    event Refunded(bytes32 indexed channelId, address indexed sender, uint128 amount);
    // solhint-enable gas-indexed-events

    error BadConfig();
    error BadAmount();
    error BadNonce();
    error BadSignature();
    error NotAllowed();
    error NotNow();

    constructor() EIP712("x402 Batch Settlement", "1") {}

    modifier byPayer(Config calldata config) {
        require(msg.sender == config.payer || msg.sender == config.payerAuthorizer, NotAllowed());
        _;
    }

    function deposit(Config calldata config, uint128 amount, DevCollector collector, bytes calldata data)
        external
        nonReentrant
    {
        require(config.receiver != address(0) && config.receiverAuthorizer != address(0), BadConfig());
        require(config.withdrawDelay >= 15 minutes && config.withdrawDelay <= 30 days, BadConfig());
        bytes32 id = getChannelId(config);
        uint256 expected = IERC20(config.token).balanceOf(address(this)) + amount;
        collector.collect(config.payer, config.token, amount, id, data);
        require(amount > 0 && IERC20(config.token).balanceOf(address(this)) == expected, BadAmount());
        channels[id].balance += amount;
    }

    function claim(Claim[] calldata claims) external nonReentrant {
        require(claims.length > 0, BadAmount());
        for (uint256 i = 0; i < claims.length; ++i) {
            _requireReceiver(claims[i].voucher.channel);
            _book(claims[i]);
        }
    }

    function claimWithSignature(Claim[] calldata claims, bytes calldata signature) external nonReentrant {
        address authorizer = claims[0].voucher.channel.receiverAuthorizer;
        _requireSigned(authorizer, getClaimBatchDigest(claims), signature);
        for (uint256 i = 0; i < claims.length; ++i) {
            require(claims[i].voucher.channel.receiverAuthorizer == authorizer, NotAllowed());
            _book(claims[i]);
        }
    }

    function settle(address receiver, address token) external nonReentrant {
        Takings storage takings = receivers[receiver][token];
        uint128 due = takings.totalClaimed - takings.totalSettled;
        if (due > 0) {
            takings.totalSettled += due;
            emit Settled(receiver, token, msg.sender, due);
            IERC20(token).safeTransfer(receiver, due);
        }
    }

    function initiateWithdraw(Config calldata config, uint128 amount) external nonReentrant byPayer(config) {
        bytes32 id = getChannelId(config);
        require(pendingWithdrawals[id].initiatedAt == 0, NotNow());
        require(amount > 0 && _unclaimed(id, amount) == amount, BadAmount());
        pendingWithdrawals[id] = Notice(amount, uint40(block.timestamp));
    }

    function finalizeWithdraw(Config calldata config) external nonReentrant byPayer(config) {
        bytes32 id = getChannelId(config);
        Notice memory notice = pendingWithdrawals[id];
        require(notice.initiatedAt > 0 && block.timestamp >= notice.initiatedAt + config.withdrawDelay, NotNow());
        delete pendingWithdrawals[id];
        _giveBack(config, id, notice.amount);
    }

    function refund(Config calldata config, uint128 amount) external nonReentrant {
        _requireReceiver(config);
        _refund(config, getChannelId(config), amount);
    }

    function refundWithSignature(Config calldata config, uint128 amount, uint256 nonce, bytes calldata signature)
        external
        nonReentrant
    {
        bytes32 id = getChannelId(config);
        require(nonce == refundNonce[id], BadNonce());
        _requireSigned(config.receiverAuthorizer, getRefundDigest(id, nonce, amount), signature);
        _refund(config, id, amount);
    }

    function getChannelId(Config calldata config) public view returns (bytes32) {
        return _digest(abi.encode(CHANNEL_CONFIG_TYPEHASH, config));
    }

    function getVoucherDigest(bytes32 id, uint128 maxClaimableAmount) public view returns (bytes32) {
        return _digest(abi.encode(VOUCHER, id, maxClaimableAmount));
    }

    function getRefundDigest(bytes32 id, uint256 nonce, uint128 amount) public view returns (bytes32) {
        return _digest(abi.encode(REFUND, id, nonce, amount));
    }

    function getClaimBatchDigest(Claim[] calldata claims) public view returns (bytes32) {
        bytes32[] memory entries = new bytes32[](claims.length);
        for (uint256 i = 0; i < claims.length; ++i) {
            Voucher calldata voucher = claims[i].voucher;
            bytes32 id = getChannelId(voucher.channel);
            entries[i] = keccak256(abi.encode(ENTRY, id, voucher.maxClaimableAmount, claims[i].totalClaimed));
        }
        return _digest(abi.encode(BATCH, keccak256(abi.encodePacked(entries))));
    }

    /// @dev A total that has been claimed already is passed over, so a claim may be sent twice.
    function _book(Claim calldata entry) private {
        Config calldata config = entry.voucher.channel;
        bytes32 id = getChannelId(config);
        Funds memory funds = channels[id];
        if (entry.totalClaimed <= funds.totalClaimed) return;
        require(entry.totalClaimed <= Math.min(entry.voucher.maxClaimableAmount, funds.balance), BadAmount());
        bytes32 digest = getVoucherDigest(id, entry.voucher.maxClaimableAmount);
        if (config.payerAuthorizer == address(0)) _requireSigned(config.payer, digest, entry.signature);
        else require(ECDSA.recover(digest, entry.signature) == config.payerAuthorizer, BadSignature());
        receivers[config.receiver][config.token].totalClaimed += entry.totalClaimed - funds.totalClaimed;
        channels[id].totalClaimed = entry.totalClaimed;
    }

    /// @dev The nonce is spent even when nothing is left to give back. A pending withdrawal shrinks by what is.
    function _refund(Config calldata config, bytes32 id, uint128 asked) private {
        require(asked > 0, BadAmount());
        ++refundNonce[id];
        uint128 given = _giveBack(config, id, asked);
        if (given == 0) return;
        if (pendingWithdrawals[id].amount > given) pendingWithdrawals[id].amount -= given;
        else delete pendingWithdrawals[id];
        emit Refunded(id, msg.sender, given);
    }

    function _giveBack(Config calldata config, bytes32 id, uint128 asked) private returns (uint128 given) {
        given = _unclaimed(id, asked);
        channels[id].balance -= given;
        if (given > 0) IERC20(config.token).safeTransfer(config.payer, given);
    }

    function _unclaimed(bytes32 id, uint128 most) private view returns (uint128) {
        return uint128(Math.min(most, channels[id].balance - channels[id].totalClaimed));
    }

    function _digest(bytes memory encoded) private view returns (bytes32) {
        return _hashTypedDataV4(keccak256(encoded));
    }

    function _requireReceiver(Config calldata config) private view {
        require(msg.sender == config.receiver || msg.sender == config.receiverAuthorizer, NotAllowed());
    }

    function _requireSigned(address signer, bytes32 digest, bytes calldata signature) private view {
        require(SignatureChecker.isValidSignatureNow(signer, digest, signature), BadSignature());
    }
}
